/*
 * A way to bring records from the backends. A new one is a file beside by_queries.c, and a line in
 * the list in retrieve.c. It is never told which places are wanted and which are filler, so neither
 * what it asks for nor how it meets a fault can show that (privacy rule 5).
 */
#pragma once

#include "fs/volume/core/counters.h"
#include "fs/volume/read/slot_map.h"
#include "pir/ladder.h"

/* One round's work. */
struct order {
    const struct slot_map *map; /* with its nodes set. If it is a slice, no round is counted */
    struct shape shape;
    const size_t *slots;   /* one for each place, or ROUND_EMPTY */
    int64_t departure;     /* no request leaves before this time */
    struct blob **records; /* receives one for each slot that is not lost */
    struct counters *counters;
};

struct way {
    /* These go by public facts alone, and do not wait. NULL stands for "always". */
    bool (*is_available)(const struct volume *volume, nodeset live);
    bool (*takes)(const struct volume *volume, const struct order *order);

    /* Waits. Returns false, with nothing received, if the backends' health has changed. */
    bool (*bring)(struct volume *volume, const struct order *order);

    bool needs_every_share; /* so it cannot bring a record that any live node has damaged */
};

extern const struct way way_by_queries, way_by_whole_shares;

/* How the latter brings a slice. */
void by_share_parts(struct volume *volume, const struct order *order);
