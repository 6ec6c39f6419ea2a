/*
 * A walk is files being read one after another, in the order they were written, as by tar. It earns
 * larger rounds, whose spare places bring the files that come next. One in any other order gets no
 * hits, and shows only by how many rounds it takes. None of these waits.
 */
#pragma once

#include "pir/ladder.h"

enum {
    WALK_SLOW_PASS = 1000 /* milliseconds */
};

/* All zero at first. */
struct walk {
    int64_t opened_at;
    uint64_t hits; /* opens that needed no round, since the last one */
    unsigned step; /* of the ladder, which it has climbed to */

    int64_t read_at;  /* when a read last came, or a round ended */
    int64_t hit_at;   /* when one last needed no round */
    uint64_t bytes;   /* of the files that it has finished */
    uint64_t columns; /* of hints, which a pass might have saved it */
    bool passing;     /* it has left hints for rounds */
    unsigned slow;    /* rounds that it has waited long for, with no pause between them */
};

/* These tell of a file's first open, of any read, and of the bytes read from a file now closed. */
void walk_open(struct walk *walk, bool hit);
void walk_read(struct walk *walk, bool hit);
void walk_close(struct walk *walk, uint64_t bytes);

/* What the next round should bring at least, if that costs only more lanes. */
struct appetite {
    unsigned step;  /* of the ladder, in memory */
    uint64_t bytes; /* that it has read, if those may earn it a large round */
    uint64_t hits;  /* since the last round */
    bool walking;
    bool stuck; /* it has paid for so many passes that all of the volume would be worth one more */
};

/*
 * As a round leaves. `streaming` says that it has a window of a sequential read, and `since` is
 * when its first read began to wait.
 */
struct appetite walk_depart(struct walk *walk, bool streaming, int64_t since);

/* As that round ends, after a pass of that `duration` or with 0. Waiting for it was no pause. */
void walk_return(struct walk *walk, struct appetite appetite, int64_t duration);

/*
 * Whether a walk should take a round although hints could serve it. It does once its columns have
 * cost as much as a pass, and goes on for as long as the neighbours that it gets are read. That
 * adds to the appetite.
 */
bool walk_leaves_hints(struct walk *walk, struct appetite *appetite, uint64_t worthwhile);

/* Tells of a batch. Those for `small` files that had no hits before them are no walk. */
void walk_spend(struct walk *walk, struct appetite appetite, uint64_t columns, bool small);
