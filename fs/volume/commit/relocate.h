/* One step of a compaction: moving the live bytes of a few segments to the end of the log. */
#pragma once

#include "fs/volume/catalog/extent_rows.h"
#include "fs/volume/store/segment.h"

/* The backends that may have a segment, and would not get its copy now. */
nodeset relocate_leaves_behind(const struct volume *volume, const struct segment *segment);

/*
 * Stores copies of the bytes, and only then points the files at them; the caller commits that. It
 * changes no file, and fails, unless the copies are on every backend that may have the originals.
 * Unless `forced` is NULL, a quorum will do, and the bytes that lose a backend are added to it.
 * `victims` have users, and are in order. Waits.
 */
int relocate(struct volume *volume, struct segment *const *victims, size_t count, uint64_t *forced,
             struct errmsg *why);

/*
 * Likewise, and never forced, for parts of files whose `bytes` follow each other in memory. Their
 * segments have users, and the caller has just seen that there is room.
 */
int relocate_bytes(struct volume *volume, const struct extents *parts, const uint8_t *bytes,
                   struct errmsg *why);
