/* One step of a compaction: moving the live bytes of a few segments to the end of the log. */
#pragma once

#include "fs/volume/state.h"

/*
 * Stores copies of the bytes, and only then points the files at them; the caller commits that. It
 * changes no file, and fails, unless the copies are on every backend that may have the originals.
 * If `forced`, a quorum will do. `victims` have users, and are in order. Waits.
 */
int relocate(struct volume *volume, struct segment *const *victims, size_t count, bool forced,
             struct why *why);
