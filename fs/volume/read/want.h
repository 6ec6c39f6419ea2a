/*
 * Wanted bytes, named by file and offset. Until a round's shape is chosen nothing is measured in
 * records, because those depend on where a file lies (privacy rule 4). None of these waits.
 */
#pragma once

#include "fs/volume/catalog/extent_rows.h"
#include "fs/volume/core/core.h"

#define WANT_UNHURRIED SIZE_MAX

struct want {
    uint64_t ino, from, to;
    size_t turn;    /* of the first read that waits for it, or WANT_UNHURRIED */
    size_t arrival; /* settles ties, which inode numbers must not. wants_add sets it */
    bool window;    /* of a sequential read, which knows how much it wants: never widen it */
    bool fetch;     /* part of one. These two kinds are bulk: they would rather wait than repeat */
};

struct wants {
    size_t count;
    struct want *all; /* the caller frees it */
};

void wants_add(struct wants *wants, struct want want);

/* Joins the wants of a file that touch, or that lie within the length of a small file. */
void wants_merge(struct wants *wants);

/* These keep the order. The first drops the wants of every file that `others`, merged, has. */
void wants_drop_files(struct wants *wants, const struct wants *others);

/* Drops all the bulk, and the rest of its files, if together it is more than so many bytes. */
void wants_drop_bulk_over(struct volume *volume, struct wants *wants, uint64_t bytes);

/* Drops all but the bulk, unless there is none. Returns whether it has dropped any. */
bool wants_keep_bulk(struct wants *wants);

/*
 * These cut off both ends what needs no round: holes, bytes that count as cached, and bytes that
 * are lost. They return whether anything is left.
 */
bool want_trim(struct volume *volume, struct want *want);
bool want_trim_extent(const struct volume *volume, struct extent *extent);

/* Its length, less the holes. */
uint64_t want_bytes(struct volume *volume, const struct want *want);

/* Makes the part that counts as cached the last to leave the cache. */
void want_touch(struct volume *volume, const struct want *want);

/* Cuts off an extent's part in its first record, and returns that. */
struct extent want_next_part(const struct volume *volume, struct extent *extent);
