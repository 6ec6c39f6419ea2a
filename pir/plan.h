/*
 * Which symbol each subquery fetches from each node: the paper's matrices V, for any set of live
 * nodes. A plan speaks of places, not of the records put in them, so it says nothing secret.
 */
#pragma once

#include "pir/scheme.h"

enum {
    PLAN_QUIET = -1
};

struct plan_cell {
    int place; /* or PLAN_QUIET: this answer holds only noise */
    unsigned column;
};

struct plan {
    nodeset live;
    unsigned places, rows;                /* rows is the paper's d */
    struct plan_cell (*cells)[NODES_MAX]; /* [row][node] */
    nodeset *sources;                     /* [place]: the k nodes whose shares it is decoded from */
    unsigned period;                      /* `sources` repeats after this many places, or ends */
};

/* `live` must exceed scheme_noise. */
unsigned plan_rows(const struct scheme *scheme, unsigned live, unsigned places);
void plan_init(struct plan *plan, const struct scheme *scheme, nodeset live, unsigned places);
void plan_clear(struct plan *plan);
