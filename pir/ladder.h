/*
 * The shapes that a round may have. A shape is all that a node learns of what a round is for, so
 * there are few, and the choice looks only at how many runs are wanted and how long they are
 * (privacy rule 4).
 *
 * A large rung is one whose records do not fit in memory. Lanes are independent, so its round runs
 * in slices of adjacent lanes, and the records go to a spill.
 */
#pragma once

#include "pir/scheme.h"

enum {
    LADDER_RUNGS_MAX = 72
};

/* Slot s is in lane s mod `lanes`, and a round fetches `places` records from each lane. */
struct shape {
    unsigned lanes, places;
};

struct ladder_limits {
    size_t payload; /* bytes of file data in a record */
    size_t least;   /* bytes of one file that the lowest rung should serve */
    size_t most;    /* bytes of records in a round; `least` wins */
    bool fixed;     /* only the lowest rung */
    size_t spill;   /* records in a large round; or 0 */
};

/*
 * The first `count` rungs go by places, then lanes: cheapest scan first. The large ones follow, by
 * size and then places.
 */
struct ladder {
    size_t count, large;
    struct shape rungs[LADDER_RUNGS_MAX];
    size_t slots, payload;
    unsigned cuts; /* places that every round keeps free, for wanted bytes that lie in pieces */
};

static inline size_t shape_size(struct shape shape)
{
    return (size_t)shape.lanes * shape.places;
}

/*
 * The lowest rung serves any p files of SCHEME_SMALL_FILE bytes. With too few `live` nodes for
 * queries, shares are streamed and no shape shows, so the lowest rung is already large.
 */
void ladder_init(struct ladder *ladder, const struct scheme *scheme,
                 const struct ladder_limits *limits, unsigned live, size_t slots);

/*
 * The length of run that stands for `bytes` of one file when a shape is chosen. It has room for
 * them at the worst alignment, in up to `cuts` + 1 pieces, and across the padding at the end of a
 * segment: one such seam in anything but a small file, and another for each 64 records.
 */
size_t ladder_weight(const struct ladder *ladder, size_t bytes);

/* The most bytes whose weight is no more than `records`. */
size_t ladder_bytes(const struct ladder *ladder, size_t records);

/* The records that runs may take in a shape: all but those in the places kept for cuts. */
size_t ladder_room(const struct ladder *ladder, struct shape shape);

/* The most runs that any rung has places for. */
size_t ladder_runs_max(const struct ladder *ladder);

/* Whether a shape has a place for every slot of the volume. */
bool ladder_takes_all(const struct ladder *ladder, struct shape shape);

/* The records that a shape really brings. */
size_t ladder_yield(const struct ladder *ladder, struct shape shape);

bool ladder_is_large(const struct ladder *ladder, struct shape shape);

/* A large shape that takes all needs no places, and its slices can then follow the log's order. */
struct shape ladder_simplify(const struct ladder *ladder, struct shape shape);

/* Finds the first rung in memory with room for runs of these lengths, wherever they lie. */
bool ladder_fit(const struct ladder *ladder, const size_t *lengths, size_t count,
                struct shape *shape);

/* Likewise of the large rungs, but for those that the runs would leave nearly empty. */
bool ladder_fit_large(const struct ladder *ladder, const size_t *lengths, size_t count,
                      struct shape *shape);

/*
 * For runs that fit no rung: the shape that serves the most of them, taken in order. `lengths` is
 * cut down to what it serves.
 */
struct shape ladder_fill(const struct ladder *ladder, size_t *lengths, size_t count);

/*
 * Rung number `step` of those with p places, which serve sequential reading; or the last. Large
 * ones count only if they bring no more than `most` records.
 */
struct shape ladder_climb(const struct ladder *ladder, unsigned step, size_t most);

/* The last rung that ladder_climb reaches in memory. */
struct shape ladder_top(const struct ladder *ladder);

/* The lanes in one slice of a large round with so many places. */
unsigned ladder_slice(const struct scheme *scheme, unsigned live, unsigned places);
