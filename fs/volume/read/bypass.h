/*
 * Copies of the records that a round cannot fetch, because some live node has them damaged. They
 * come from whole shares, whether or not they are wanted.
 *
 * They are kept out of the cache. Such a record is planned for like any other, and reaches the
 * cache only when a round that had a place for it is over. Otherwise a backend could mark a file by
 * damaging it, and know it later by its rounds (privacy rule 5).
 */
#pragma once

#include "fs/volume/read/slot_map.h"

struct bypass {
    size_t count;
    struct bypassed *all; /* by segment, then record */
};

/*
 * Makes it hold the muted records of a slot map whose nodes are set, and no others. Waits. Returns
 * the bytes downloaded.
 */
uint64_t bypass_update(struct volume *volume, struct bypass *bypass, const struct slot_map *map);

/* NULL if the record is lost. The bypass keeps its reference. */
struct blob *bypass_find(const struct bypass *bypass, const struct slot_map *map, size_t slot);

void bypass_clear(struct bypass *bypass);
