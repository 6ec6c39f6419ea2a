/* One step of a compaction: moving the live bytes of a few segments to the end of the log. */
#pragma once

#include "fs/volume/store/segment.h"

/*
 * Stores copies of the bytes, and only then points the files at them; the caller commits that. It
 * changes no file, and fails, unless the copies are on every backend that may have the originals.
 * Unless `forced` is NULL, a quorum will do, and the bytes that lose a backend are added to it.
 * `victims` have users, and are in order. Waits.
 */
int relocate(struct volume *volume, struct segment *const *victims, size_t count, uint64_t *forced,
             struct errmsg *why);
