/* The table that says where in the log each file's bytes lie. A gap between extents is a hole. */
#pragma once

#include "fs/volume/catalog/catalog.h"

/* `length` bytes of a file, from `offset`, are at `position` in the file data of a segment. */
struct extent {
    uint64_t ino, offset, length;
    uint64_t segment, position;
};

struct extents {
    size_t count;
    struct extent *all; /* the caller frees it */
};

static inline uint64_t extent_end(const struct extent *extent)
{
    return extent->offset + extent->length;
}

static inline void extent_drop_front(struct extent *extent, uint64_t bytes)
{
    extent->offset += bytes;
    extent->position += bytes;
    extent->length -= bytes;
}

void extents_add(struct extents *list, struct extent extent);

/* The caller sees to it that extents never overlap. */
void extent_rows_insert(struct catalog *catalog, const struct extent *extent);
void extent_rows_delete(struct catalog *catalog, const struct extent *extent);

/* The extents that touch bytes [from, to) of a file: whole, and in order. */
struct extents extent_rows_overlapping(struct catalog *catalog, uint64_t ino, uint64_t from,
                                       uint64_t to);

/* Every extent for which `wanted` holds, by inode and offset. It reads the whole table. */
struct extents extent_rows_select(struct catalog *catalog,
                                  bool (*wanted)(const struct extent *extent, void *context),
                                  void *context);

/* The first byte at or after `offset` that is data, or is a hole. UINT64_MAX if there is none. */
uint64_t extent_rows_seek(struct catalog *catalog, uint64_t ino, uint64_t offset, bool data);
