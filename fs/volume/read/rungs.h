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

/* Whether every backend that is up takes the requests for a slice. */
bool rungs_can_slice(const struct volume *volume);
