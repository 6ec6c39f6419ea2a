/*
 * The chain of commits on the backends: a snapshot of the catalog, then changes to it. A link goes
 * only to backends that have all the links before it, so whichever shows a commit can also supply
 * it. These wait, and all but chain_holders need the commit turn.
 */
#pragma once

#include "fs/volume/lineage.h"
#include "fs/volume/link.h"
#include "fs/volume/segment.h"

struct chain_link {
    struct stamp stamp;
    struct copies copies;
    uint8_t digest[DIGEST_SIZE];
};

struct chain {
    size_t count;
    struct chain_link *links;
    uint64_t snapshot_bytes, change_bytes; /* of the files */
    struct lineage lineage;                /* of the last link */
    uint64_t sequence;                     /* the last used, even by a commit that failed */
};

/* Notes the size and the digest of the link's file. It needs no lock. */
void chain_link_measure(struct chain_link *link, const struct blob *file);

/* Zero while there is no link. */
struct stamp chain_head(const struct volume *volume);

/* The backends that have every link. */
nodeset chain_holders(const struct volume *volume);

/* Whether some link is on no backend, up or down, so that only our memory has the catalog. */
bool chain_is_gone(const struct volume *volume);

/*
 * Writes one commit to claimed backends. On success one quorum has it, the whole chain before it
 * and the `fresh` segments (safety rule 1), and no other client can build on an earlier commit.
 * -EAGAIN if the backends turn out not to be as we thought; else -ENOSPC or -ENOLINK.
 */
int chain_append(struct volume *volume, bool snapshot, const uint8_t *bytes, size_t size,
                 struct segment_range fresh);

/* Copies links, in order, to those of `nodes` that lack them. If it cannot, a snapshot is needed.
 */
void chain_spread(struct volume *volume, nodeset nodes);

/* Has every backend hash its links, and notes the wrong ones. */
void chain_verify(struct volume *volume);
