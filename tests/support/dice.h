/* Seeded pseudo-random numbers, so that a failing test fails again. Each thread has its own. */
#pragma once

#include "codec/nodeset.h"

#include <stddef.h>

void dice_seed(uint64_t seed);
size_t dice_below(size_t bound);
void dice_fill(void *bytes, size_t size);

/* `count` members of `from`. */
nodeset dice_subset(nodeset from, unsigned count);
