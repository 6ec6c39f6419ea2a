/* Making changes durable, and removing what that leaves unused. */
#pragma once

#include "fs/volume/store/segment.h"

/* These two need no lock. */
struct commit *commit_new(void);
void commit_free(struct commit *commit);

enum {
    COMMIT_FORCE = 1,    /* even with no changes */
    COMMIT_SNAPSHOT = 2, /* likewise, and start a new chain */
};

/* Call these in the same hold of the lock as a change. The second is for one that a user makes. */
void commit_touch(struct volume *volume);
void commit_note_admitted(struct volume *volume);
void commit_note_unlinked(struct volume *volume, uint64_t ino);

/* Counts of the changes since the volume was opened, and of those that are in no commit. */
uint64_t commit_changes(const struct volume *volume);
uint64_t commit_pending(const struct volume *volume);

/* Every segment with a lower number is in a commit, or dead. */
uint64_t commit_first_uncommitted(const struct volume *volume);

/* Of the last commit tried: 0, or -ENOSPC or -EIO and the reason. */
int commit_error(const struct volume *volume);
const char *commit_error_text(const struct volume *volume);

/*
 * Whether this client's last commit succeeded. No other client can then build on an older one, so
 * old files may be removed.
 */
bool commit_is_fenced(const struct volume *volume);

/* Whether none is under way or has failed, so that the chain names the committed segments. */
bool commit_is_at_rest(const struct volume *volume);

/* While the turn is held, nobody else changes the chain. Taking it waits. */
void commit_take_turn(struct volume *volume);
void commit_give_turn(struct volume *volume);

/* Users' changes are numbered from 1. The segments of those that no sync has vouched for yet. */
uint64_t commit_last_admitted(const struct volume *volume);
bool commit_is_synced(const struct volume *volume, uint64_t change);
struct segment_range commit_unsynced(const struct volume *volume);
void commit_note_synced(struct volume *volume, uint64_t change, struct segment_range range);

/* Starts the counts of segments, once the catalog is loaded. */
void commit_init(struct volume *volume);

/* Waits until every change so far is in a commit. Fails with -ENOSPC or -EIO. */
int commit_now(struct volume *volume, unsigned flags, struct errmsg *why);

/*
 * Whether the changes in the chain are worth folding into a snapshot, to speed up the next mount.
 */
bool commit_chain_is_long(const struct volume *volume);

/* Removes the files that no commit needs, if a commit of ours has made that safe. Waits. */
void commit_sweep(struct volume *volume);

void commit_start_timer(struct volume *volume);
