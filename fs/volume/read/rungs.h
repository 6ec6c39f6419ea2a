/* The shapes that a volume's rounds may have, given its options. */
#pragma once

#include "fs/volume/core/core.h"
#include "pir/ladder.h"

/* With so many nodes `live`, and `slots` records in the log. It needs no lock. */
void rungs_make(const struct volume *volume, unsigned live, size_t slots, struct ladder *ladder);
