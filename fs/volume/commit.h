/* Making changes durable, and removing what that leaves unused. */
#pragma once

#include "fs/volume/segment.h"

struct commit {
    bool busy;                   /* the turn */
    uint64_t changes, committed; /* counts of calls that changed something */
    uint64_t first_uncommitted;  /* every segment with a lower number is in a commit, or dead */
    uint64_t admitted, synced;   /* counts of changes that users made, and that a sync covered */
    uint64_t first_unsynced;     /* the first segment that no sync has vouched for */
    int64_t due;                 /* of the next commit that nobody asks for */
    struct blob *unsaved;        /* changes that failed commits took from the catalog */
    bool snapshot_needed;        /* the chain cannot be continued by changes */
    size_t unlinked_count;
    uint64_t *unlinked; /* files deleted since the last commit: see rescue.h */
    bool garbage;       /* a sweep may find something */
    bool fenced;        /* the last commit tried was ours, and succeeded */
    int error;          /* of the last commit tried */
    struct why why;
};

enum {
    COMMIT_FORCE = 1,    /* even with no changes */
    COMMIT_SNAPSHOT = 2, /* likewise, and start a new chain */
};

/* Call in the same hold of the lock as a change. */
void commit_touch(struct volume *volume);
void commit_note_unlinked(struct volume *volume, uint64_t ino);

/* Starts the counts of segments, once the catalog is loaded. */
void commit_init(struct volume *volume);

/* Waits until every change so far is in a commit. Fails with -ENOSPC or -EIO. */
int commit_now(struct volume *volume, unsigned flags, struct why *why);

/* Whether the changes in the chain are worth folding into a snapshot, to speed up the next mount.
 */
bool commit_chain_is_long(const struct volume *volume);

/* Removes the files that no commit needs, if a commit of ours has made that safe. Waits. */
void commit_sweep(struct volume *volume);

void commit_start_timer(struct volume *volume);
