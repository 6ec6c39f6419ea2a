/* From wanted bytes of the log to the shape of a round, and the slots in its places. None waits. */
#pragma once

#include "fs/volume/view.h"
#include "pir/ladder.h"

#define RUN_UNHURRIED SIZE_MAX

/* Wanted bytes that lie together. Byte b of a view is in slot b / payload. */
struct run {
    uint64_t ino;
    uint64_t start, end;
    size_t turn; /* of the first read that waits for it, or RUN_UNHURRIED */
};

struct runs {
    size_t count;
    struct run *all; /* the caller frees it */
};

void runs_add(struct runs *runs, struct run run);

/*
 * Chooses a shape that serves all the runs or, failing that, serves them by turn, the shorter
 * first. It has at least `least` records if that costs only more lanes. Returns its slots, for
 * round_run and then free: spare places get the uncached neighbours of the first run.
 */
size_t *runs_plan(const struct volume *volume, const struct view *view, const struct ladder *ladder,
                  const struct runs *wanted, size_t least, struct shape *shape);
