/* Wanted bytes as they lie in the log, and the places that they take in a round. None waits. */
#pragma once

#include "fs/volume/read/slot_map.h"
#include "fs/volume/read/want.h"
#include "pir/ladder.h"

/* Bytes that lie together. Byte b of a slot map is in slot b / payload. */
struct run {
    uint64_t start, end;
    size_t turn; /* of its want */
};

struct runs {
    size_t count;
    struct run *all; /* the caller frees it */
};

/* Adds one for each piece of a want that is missing. A gap of less than a record is no cut. */
void runs_add(struct volume *volume, const struct slot_map *map, struct runs *runs,
              const struct want *want);

/* Whether a shape has room for the runs, wherever they lie. */
bool runs_fit(const struct runs *runs, size_t payload, struct shape shape);

/*
 * Chooses a shape from the runs themselves, and so shows something of where they lie. If no rung
 * has room, joins those that are near each other and then cuts them down to what the shape serves:
 * by turn, the shorter first. `wanted` receives the records that they had before that.
 */
struct shape runs_choose(struct runs *runs, const struct ladder *ladder, size_t *wanted);

/*
 * The slots of a shape that has room for the runs, for retrieve_round and then free. Spare places
 * get the uncached neighbours of the run whose turn is first. Damage plays no part (privacy rule
 * 5).
 */
size_t *runs_seat(const struct runs *runs, const struct slot_map *map, size_t payload,
                  struct shape shape);
