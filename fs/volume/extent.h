/* Where a file's bytes lie in the log. Extents never overlap, and a gap is a hole. None waits. */
#pragma once

#include "fs/volume/state.h"

struct extent {
    uint64_t ino, offset, length;
    uint64_t segment, position;
};

struct extents {
    size_t count;
    struct extent *all; /* the caller frees it */
};

void extents_add(struct extents *list, struct extent extent);

/* The extents within bytes [from, to), in order and cut to that range. */
struct extents extent_list(struct volume *volume, uint64_t ino, uint64_t from, uint64_t to);

/* Every extent for which `wanted` holds, by inode and offset. It reads the whole table. */
struct extents extent_select(struct volume *volume,
                             bool (*wanted)(const struct extent *extent, void *context),
                             void *context);

/* Makes a hole, and returns the bytes that it replaces. */
uint64_t extent_cut(struct volume *volume, uint64_t ino, uint64_t from, uint64_t to);

/* Appends bytes to the log and maps them. Returns how many of them fill holes. */
uint64_t extent_write(struct volume *volume, uint64_t ino, uint64_t offset, const uint8_t *bytes,
                      size_t size);

/* The first byte at or after `offset` that is data, or is a hole. UINT64_MAX if there is none. */
uint64_t extent_seek(struct volume *volume, uint64_t ino, uint64_t offset, bool data);

/* Whether any of its records is beyond repair. */
bool extent_is_lost(const struct volume *volume, const struct extent *extent);

/* Maps bytes of a file, none of them a hole, to an equal copy that is in the log already. */
void extent_repoint(struct volume *volume, struct extent extent);
