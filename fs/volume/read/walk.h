/*
 * A walk is files being read one after another, in the order they were written, as by tar. It earns
 * larger rounds, whose spare places bring the files that come next. None of these waits.
 */
#pragma once

#include "pir/ladder.h"

/* All zero at first. */
struct walk {
    int64_t opened_at;
    uint64_t hits; /* opens that needed no round, since the last one */
    unsigned step; /* of the ladder, which it has climbed to */

    int64_t read_at; /* when a read last came, or a round ended */
    int64_t hit_at;  /* when one last needed no round */
    uint64_t bytes;  /* of the files that it has finished */
};

/* These tell of a file's first open, of any read, and of the bytes read from a file now closed. */
void walk_open(struct walk *walk, bool hit);
void walk_read(struct walk *walk, bool hit);
void walk_close(struct walk *walk, uint64_t bytes);

/* What the next round should bring at least, if that costs only more lanes. */
struct appetite {
    unsigned step;  /* of the ladder, in memory */
    uint64_t bytes; /* which may take a large round */
    bool walking;
};

/*
 * As a round leaves. `streaming` says that it has a window of a sequential read, and `since` is
 * when its first read began to wait.
 */
struct appetite walk_depart(struct walk *walk, bool streaming, int64_t since);

/* As that round ends. Waiting for it was no pause. */
void walk_return(struct walk *walk, struct appetite appetite);
