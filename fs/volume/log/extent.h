/*
 * Maps a file's bytes to the log, keeping extents from overlapping and each segment's count of live
 * bytes right. None of these waits.
 */
#pragma once

#include "fs/volume/catalog/extent_rows.h"
#include "fs/volume/core/core.h"

/* The extents within bytes [from, to), in order and cut to that range. */
struct extents extent_list(struct volume *volume, uint64_t ino, uint64_t from, uint64_t to);

/* Makes a hole, and returns the bytes that it replaces. */
uint64_t extent_cut(struct volume *volume, uint64_t ino, uint64_t from, uint64_t to);

/* Appends bytes to the log and maps them. Returns how many of them fill holes. */
uint64_t extent_write(struct volume *volume, uint64_t ino, uint64_t offset, const uint8_t *bytes,
                      size_t size);

/* Whether any of its records is beyond repair. */
bool extent_is_lost(const struct volume *volume, const struct extent *extent);

/* Maps bytes of a file, none of them a hole, to an equal copy that is in the log already. */
void extent_repoint(struct volume *volume, struct extent extent);
