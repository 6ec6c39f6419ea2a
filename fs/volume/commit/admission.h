/*
 * Whether a change may be made. A write is refused before it is accepted, so that it is the writer
 * who hears of a full disk, and enough is kept back to commit deletions and to compact.
 */
#pragma once

#include "fs/volume/core/core.h"

#include <sys/statvfs.h>

enum {
    ADMISSION_ROW = 256 /* what a new name or attribute may add to a commit */
};

/* -ENOSPC, with the reason, if no more can be written even after a compaction. */
int admission_refusal(const struct volume *volume, struct errmsg *why);

/*
 * Every change starts here, and then happens without letting go of the lock. One that adds neither
 * `data` nor `metadata` is allowed on a full disk. Waits. Fails with -EROFS or -ENOSPC.
 */
int admission_change(struct volume *volume, uint64_t data, uint64_t metadata);

/* Likewise for one that only says that `data` could be written. It compacts nothing for that. */
int admission_promise(struct volume *volume, uint64_t data);

/* Likewise for a change that can only shrink the catalog, and so is never too much for it. */
int admission_removal(struct volume *volume);

/* Does the waiting of a change that needs space or not, and admits nothing. */
int admission_await(struct volume *volume, bool growing);

/* From figures at hand. Does not wait. */
void admission_statfs(struct volume *volume, struct statvfs *space);
