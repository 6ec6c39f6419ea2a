/* From wanted bytes of the log to the shape of a round, and the slots in its places. None waits. */
#pragma once

#include "fs/volume/view.h"
#include "pir/ladder.h"

/* Wanted bytes that lie together. Byte b of a view is in slot b / payload. */
struct run {
    uint64_t ino;
    uint64_t start, end;
    bool urgent; /* a read is waiting for it */
};

struct runs {
    size_t count;
    struct run *all; /* the caller frees it */
};

void runs_add(struct runs *runs, struct run run);

/*
 * Chooses a shape that serves all the runs or, failing that, the urgent and the short ones first.
 * It has at least `least` records if that costs only more lanes. Returns its slots, for round_run
 * and then free: spare places get the uncached neighbours of the first run.
 */
size_t *runs_plan(const struct volume *volume, const struct view *view, const struct ladder *ladder,
                  const struct runs *runs, size_t least, struct shape *shape);
