/*
 * Carries out one round that has been planned: at once or, if it is large, slice by slice. Slices
 * leave in a fixed order, each with all its places, and all of those are written to the spill when
 * it ends. The caller sees nothing until the last is in. So neither the pace of the slices nor what
 * a program does next shows which of them was wanted.
 */
#pragma once

#include "fs/volume/core/counters.h"
#include "fs/volume/read/bypass.h"
#include "fs/volume/store/cache.h"
#include "pir/ladder.h"

struct passage {
    struct slot_map *map; /* as retrieve_prepare has left it */
    struct bypass *bypass;
    struct counters *counters;
    struct shape shape;
    const size_t *slots; /* one for each place, or ROUND_EMPTY */
    bool large;
    struct spill *spill; /* where every record goes. A round that is not large may have none */
    int64_t departure;   /* no request leaves before this time */

    /* Unless NULL, called before each slice. It may wait. Returns false to give the round up. */
    bool (*pause)(struct volume *volume, struct passage *passage);
    void *context;
    bool disturbed; /* for `pause` to set, if another round has used the bypass */

    struct arrival *arrivals; /* the result: one for each place. Lost records have none */
};

/*
 * Waits. Returns false if the round has to be planned again, because the backends' health has
 * changed or the spill has failed. Either way, release the passage with passage_clear.
 */
bool passage_run(struct volume *volume, struct passage *passage);
void passage_clear(struct passage *passage);
