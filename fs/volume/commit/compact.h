/*
 * Reclaims dead space by copying what is live to the end of the log. A file is pointed at its copy
 * only once every backend that may have the original has the copy, so a segment waits for its
 * absent backends (safety rule 4). Only a writer that is out of space overrides that.
 */
#pragma once

#include "fs/volume/core/core.h"
#include "fs/volume/core/progress.h"

/* Which segments are worth copying. That never depends on what was read (privacy rule 6). */
enum compact_zeal {
    COMPACT_IDLE,    /* only once there is much waste, little room, or many small segments */
    COMPACT_PRESSED, /* any that frees space, and if need be onto fewer backends */
    COMPACT_FULL,    /* those, and all small ones; and scattered files are put in order */
    COMPACT_LOST,    /* those with records beyond repair that no file uses any more */
};

/* These two need no lock. */
struct compaction *compact_new(void);
void compact_free(struct compaction *compaction);

/* The bytes that lack of space has moved onto fewer backends, since that was last forgotten. */
uint64_t compact_forced_bytes(const struct volume *volume);
void compact_forget_forced(struct volume *volume);

/* Waits until none is running. */
void compact_await(struct volume *volume);

bool compact_is_due(const struct volume *volume);

/* The file data that would find room after a COMPACT_PRESSED. */
uint64_t compact_prospect(const struct volume *volume);

/* The backends for whose return, or recovery, some compaction is waiting. */
nodeset compact_awaited(const struct volume *volume);

/* Commits and sweeps as it goes. Waits. */
int compact_run(struct volume *volume, enum compact_zeal zeal, const struct progress *progress,
                struct errmsg *why);
