/*
 * The chain of commits on the backends: a snapshot of the catalog, then changes to it. A link goes
 * only to backends that have all the links before it, so whichever shows a commit can also supply
 * it. None of these waits. Once the volume is open, only the holder of the commit turn adds links.
 */
#pragma once

#include "fs/volume/backends/copies.h"
#include "fs/volume/core/core.h"
#include "fs/volume/format/lineage.h"

enum {
    CHAIN_LINKS_AT_ONCE = 256, /* are moved in one round trip */
    CHAIN_BYTES_AT_ONCE = 48 << 20,
};

struct chain_link {
    struct stamp stamp;
    struct copies copies;
    uint8_t digest[DIGEST_SIZE];
};

/* These two need no lock. */
struct chain *chain_new(void);
void chain_free(struct chain *chain);

/* Oldest first. The array is valid while the commit turn is held, or else until the next wait. */
struct chain_link *chain_links(const struct volume *volume);
size_t chain_length(const struct volume *volume);

/* The sizes of the files. */
uint64_t chain_snapshot_bytes(const struct volume *volume);
uint64_t chain_change_bytes(const struct volume *volume);

/* Empties it, for the links of a snapshot to follow. */
void chain_restart(struct volume *volume);

/* Returns the chain's own copy. */
struct chain_link *chain_add(struct volume *volume, const struct chain_link *link,
                             bool of_snapshot);

/* Of the last commit. chain_set_lineage takes over its argument. */
const struct lineage *chain_lineage(const struct volume *volume);
void chain_set_lineage(struct volume *volume, struct lineage lineage);
void chain_note_commit(struct volume *volume, struct stamp commit);
void chain_give_up(struct volume *volume, struct stamp commit);

/*
 * Makes the head the lineage's `resumed`. Only a snapshot records that, so until one has, the
 * volume folder keeps it, and a snapshot is wanted with the next commit.
 */
void chain_resume(struct volume *volume);
bool chain_resumed_is_unrecorded(const struct volume *volume);
void chain_note_resumed_recorded(struct volume *volume, struct stamp resumed);

/* The ballot under which this client writes links. Each stamp is given once, even if it fails. */
void chain_set_ballot(struct volume *volume, uint64_t ballot);
struct stamp chain_next_stamp(struct volume *volume, uint64_t ballot);
bool chain_is_own_writer(const struct volume *volume, struct stamp stamp);

/* Whether it cannot be continued by changes. */
bool chain_needs_snapshot(const struct volume *volume);
void chain_require_snapshot(struct volume *volume);
void chain_note_snapshot_made(struct volume *volume);

/* Notes the size and the digest of the link's file. It needs no lock. */
void chain_link_measure(struct chain_link *link, const struct blob *file);

/* Zero while there is no link. */
struct stamp chain_head(const struct volume *volume);

/* The backends that have every link. */
nodeset chain_holders(const struct volume *volume);

/* Whether some link is on no backend, up or down, so that only our memory has the catalog. */
bool chain_is_gone(const struct volume *volume);
