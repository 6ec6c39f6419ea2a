/*
 * What is known so far to be beyond repair. Reading brings more to light; asking causes no round.
 */
#pragma once

#include "fs/volume/core/handle.h"

/* Whether some of a file's data cannot be had from the backends that are up. */
bool damage_is_known(struct volume *volume, uint64_t ino);

/* Bytes of a file that are all lost, or of which none is known to be. */
struct damage_run {
    uint64_t length;
    bool lost;
};

/*
 * The longest run that starts at `from` and ends by `to`, which is greater. Holes, and records that
 * the cache still has, are not lost. With too few backends up it first looks for the others, as a
 * read would.
 */
struct damage_run damage_run_at(struct volume *volume, uint64_t ino, uint64_t from, uint64_t to);
