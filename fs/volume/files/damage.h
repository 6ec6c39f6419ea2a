/*
 * What is known so far to be beyond repair. Reading brings more to light; asking causes no round.
 */
#pragma once

#include "fs/volume/core/handle.h"

/* Whether some of a file's data cannot be had from the backends that are up. */
bool damage_is_known(struct volume *volume, uint64_t ino);
