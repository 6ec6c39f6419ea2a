/*
 * The chain of commits on the backends: a snapshot of the catalog, then changes to it. A link goes
 * only to backends that have all the links before it, so whichever shows a commit can also supply
 * it. These wait, and all but chain_holders need the commit turn.
 */
#pragma once

#include "fs/volume/link.h"
#include "fs/volume/members.h"

struct chain_link {
    struct stamp stamp;
    struct copies copies;
    uint8_t digest[DIGEST_SIZE];
};

struct chain {
    size_t count;
    struct chain_link *links;
    uint64_t snapshot_bytes, change_bytes; /* of the files */
    struct stamp horizon;     /* links after the head and up to here are of unfinished commits */
    nodeset short_of_horizon; /* lacked that link then, so a live client wrote it if they have it */
    uint64_t sequence;        /* the last used, even by a commit that failed */
};

struct chain_link chain_link_new(const struct keyring *keyring, struct stamp stamp,
                                 const struct blob *file);

/* Zero while there is no link. */
struct stamp chain_head(const struct volume *volume);

/* The backends that have every link. */
nodeset chain_holders(const struct volume *volume);

/*
 * Writes one commit to claimed backends. On success a quorum has it, and no other client can build
 * on an earlier one. -EAGAIN if another client took our claims; else -ENOSPC or -ENOLINK.
 */
int chain_append(struct volume *volume, bool snapshot, const uint8_t *bytes, size_t size);

/* Copies links, in order, to those of `nodes` that lack them. */
void chain_spread(struct volume *volume, nodeset nodes);

/* Has every backend hash its links, and notes the wrong ones. */
void chain_verify(struct volume *volume);
