/*
 * The records that need no round: unsealed in memory, in a spill on the client's disk, or both.
 * From each of these the least recently used go first. Pinned ones do not count against the
 * capacity: the log, which pins them, has a limit of its own.
 *
 * A round brings whole records, and so more of a file than was asked for. How much more depends on
 * where the file lies. If those bytes could be read without a round, the number of rounds would
 * tell equal files apart (privacy rule 4). So for the files that a round was for, its records count
 * as cached only in the bytes that are granted. For any other file they count whole.
 *
 * None of these waits.
 */
#pragma once

#include "fs/volume/store/segment.h"
#include "fs/volume/store/spill.h"

/* These two need no lock. `capacity` is in records. The segments go before the cache does. */
struct cache *cache_new(size_t capacity);
void cache_free(struct cache *cache);

size_t cache_capacity(const struct volume *volume);

/* Bytes [from, to) of a segment, within one record. */
struct cache_range {
    uint64_t from, to;
};

bool cache_has(const struct segment *segment, uint32_t record);

/* NULL unless it is in memory. The cache keeps its reference. */
struct blob *cache_peek(const struct segment *segment, uint32_t record);

/* All zero unless it is on the client's disk. */
struct spilled cache_spilled(const struct segment *segment, uint32_t record);

/* Cuts off both ends of `range` what counts as cached for a file. Returns whether any is left. */
bool cache_lacks(const struct segment *segment, uint32_t record, uint64_t ino,
                 struct cache_range *range);

/* Takes a reference of its own. Evicts nothing: see cache_make_room. */
void cache_put(struct volume *volume, struct segment *segment, uint32_t record, struct blob *plain);

/* A record that a round has brought, in either form or both. All zero is none. */
struct arrival {
    struct blob *plain;
    struct spilled spilled;
};

/*
 * Takes over an arrival, and leaves it zero. `files` lists the uint64_t inode numbers that the
 * round was for. If it is NULL, the record counts whole for every file.
 */
void cache_receive(struct volume *volume, struct segment *segment, uint32_t record,
                   struct arrival *arrival, struct blob *files);

/* These five do nothing if the record is absent. */
void cache_unspill(struct volume *volume, struct segment *segment, uint32_t record);
void cache_grant(struct segment *segment, uint32_t record, struct cache_range range);
void cache_pin(struct volume *volume, struct segment *segment, uint32_t record, bool pinned);
void cache_touch(struct volume *volume, struct segment *segment, uint32_t record);
void cache_spend(struct volume *volume, struct segment *segment, uint32_t record); /* goes first */

/* Evicts until `records` more would fit. */
void cache_make_room(struct volume *volume, size_t records);
void cache_drop_segment(struct volume *volume, struct segment *segment);

/* Evicts from a spill until at most `places` are taken, or the cache has none of them. */
void cache_trim_spill(struct volume *volume, const struct spill *spill, size_t places);
size_t cache_spilled_count(const struct volume *volume, const struct spill *spill);

/* All that the cache knows of a spilled record. */
struct cache_note {
    const struct segment *segment;
    uint32_t record;
    struct spilled spilled;
    const struct blob *files;
    size_t grant_count;
    const struct cache_range *grants;
};

/* Visits what is in the spill that outlasts the mount, coldest first. */
void cache_each_lasting(const struct volume *volume,
                        void (*visit)(const struct cache_note *note, void *context), void *context);
