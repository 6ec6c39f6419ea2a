/*
 * The shapes that a round may have. A shape is all that a node learns of what a round is for, so
 * there are few, and the choice looks only at how many runs are wanted and how long they are
 * (privacy rule 4).
 */
#pragma once

#include "pir/scheme.h"

enum {
    LADDER_SMALL_FILE = 256 << 10,
    LADDER_RUNGS_MAX = 32
};

/* Slot s is in lane s mod `lanes`, and a round fetches `places` records from each lane. */
struct shape {
    unsigned lanes, places;
};

struct ladder_limits {
    size_t payload;     /* bytes of file data in a record */
    size_t least, most; /* bytes of records in a round; `least` wins */
    bool fixed;         /* only the lowest rung */
};

/* By places, then lanes: cheapest scan first. */
struct ladder {
    size_t count;
    struct shape rungs[LADDER_RUNGS_MAX];
    size_t slots;
};

static inline size_t shape_size(struct shape shape)
{
    return (size_t)shape.lanes * shape.places;
}

/* The most records that `bytes` consecutive bytes can touch, wherever they start. */
size_t ladder_span(size_t bytes, size_t payload);

/*
 * The lowest rung serves any p files of LADDER_SMALL_FILE bytes. With too few `live` nodes for
 * queries, shares are streamed and no shape shows, so the lowest rung is already large.
 */
void ladder_init(struct ladder *ladder, const struct scheme *scheme,
                 const struct ladder_limits *limits, unsigned live, size_t slots);

/* Finds the first rung with room for runs of these lengths, wherever they lie. */
bool ladder_fit(const struct ladder *ladder, const size_t *lengths, size_t count,
                struct shape *shape);

/*
 * For runs that fit no rung: the shape that serves the most of them, taken in order. `lengths` is
 * cut down to what it serves.
 */
struct shape ladder_fill(const struct ladder *ladder, size_t *lengths, size_t count);

/* Rung number `step` of those with p places, which serve sequential reading; or the last. */
struct shape ladder_climb(const struct ladder *ladder, unsigned step);
