/*
 * What one round is to bring. Its shape, and the bytes that each want is granted, follow from the
 * wants' lengths and order alone (privacy rule 4). Only then are those bytes looked up in the log.
 *
 * That fails if they lie in more pieces than the shape has places for, or if there are more wants
 * than any rung has places. Such a round is planned from where the bytes lie, and all that it
 * brings counts as cached: a scattered file would otherwise cost a round for every few pieces.
 *
 * None of these waits.
 */
#pragma once

#include "fs/volume/read/slot_map.h"
#include "fs/volume/read/want.h"
#include "fs/volume/store/cache.h"
#include "pir/ladder.h"

struct booking {
    struct shape shape;
    bool large;
    size_t *slots; /* one for each place */
    size_t wanted; /* records, of which the shape may serve only some */
    /* Private. */
    struct blob *files; /* for cache_receive */
    struct extents granted;
};

/*
 * The shape serves all the wants or, failing that, serves them by turn, the shorter first. It has
 * at least `least` records if that costs only more lanes. The wants are merged and trimmed.
 */
void booking_init(struct volume *volume, struct booking *booking, const struct slot_map *map,
                  const struct ladder *ladder, const struct wants *wants, size_t least);

/* Moves what the round has brought into the cache. */
void booking_deliver(struct volume *volume, const struct booking *booking,
                     const struct slot_map *map, struct arrival *arrivals);

void booking_clear(struct booking *booking);
