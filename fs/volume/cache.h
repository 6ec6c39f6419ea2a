/*
 * Unsealed records in memory, of which the least recently used go first. Pinned ones do not count
 * against the capacity: the log and the mending of damage, which pin them, have limits of their
 * own.
 */
#pragma once

#include "fs/volume/segment.h"

struct cache {
    TAILQ_HEAD(, cache_entry) order; /* of the unpinned, coldest first */
    size_t count, capacity;          /* in records */
};

/* NULL if it is absent. The cache keeps its reference. */
struct blob *cache_peek(const struct segment *segment, uint32_t record);
bool cache_is_pinned(const struct segment *segment, uint32_t record);

/* Takes a reference of its own. Evicts nothing: see cache_make_room. */
void cache_put(struct volume *volume, struct segment *segment, uint32_t record, struct blob *plain);

/* Likewise, for a record about to be pinned. Unless it was here already, it goes with its pin. */
void cache_borrow(struct volume *volume, struct segment *segment, uint32_t record,
                  struct blob *plain);

/* These three do nothing if the record is absent. */
void cache_pin(struct volume *volume, struct segment *segment, uint32_t record, bool pinned);
void cache_touch(struct volume *volume, struct segment *segment, uint32_t record);
void cache_spend(struct volume *volume, struct segment *segment, uint32_t record); /* goes first */

/* Evicts until `records` more would fit. */
void cache_make_room(struct volume *volume, size_t records);
void cache_drop_segment(struct volume *volume, struct segment *segment);
