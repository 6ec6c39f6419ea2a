/* The shapes that a volume's rounds may have, given its options. */
#pragma once

#include "fs/volume/core/core.h"
#include "pir/ladder.h"

/*
 * With so many nodes `live`, and `slots` records in the log. Large rungs bring up to `spill`
 * records. With none of those, it needs no lock.
 */
void rungs_make(const struct volume *volume, unsigned live, size_t slots, size_t spill,
                struct ladder *ladder);

/* Likewise for a round that no reader asked for, and that therefore has nothing to look like. */
void rungs_make_plain(const struct volume *volume, unsigned live, size_t slots, size_t spill,
                      struct ladder *ladder);

struct hinted_reach {
    size_t records; /* the most that are worth reading with hints, in one batch or several */
    size_t pass;    /* the columns that cost as much as a pass */
};

/* The batches that hints could serve now. Returns false if a round has to do. */
bool rungs_make_hinted(const struct volume *volume, size_t slots, struct ladder *ladder,
                       struct hinted_reach *reach);

/* Whether every backend that is up takes the requests for a slice. */
bool rungs_can_slice(const struct volume *volume);
