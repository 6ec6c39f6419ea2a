#include "fs/volume/runs.h"

#include "pir/round.h"

#include <stdlib.h>
#include <sys/param.h>

enum {
    CROWDED_GAP = 4,  /* slots between files that are fetched as one run when places are short */
    FORWARD_BIAS = 3, /* files tend to be read in the order they were written */
};

struct seating {
    const struct view *view;
    struct shape shape;
    size_t *slots;
    unsigned *taken; /* by lane */
    bool *seated;    /* by slot */
};

void runs_add(struct runs *runs, struct run run)
{
    runs->all = mem_grow(runs->all, runs->count, sizeof run);
    runs->all[runs->count++] = run;
}

static int order(uint64_t a, uint64_t b)
{
    return (a > b) - (a < b);
}

static int by_start(const void *a, const void *b)
{
    return order(((const struct run *)a)->start, ((const struct run *)b)->start);
}

static int by_file(const void *a, const void *b)
{
    int files = order(((const struct run *)a)->ino, ((const struct run *)b)->ino);
    return files ? files : by_start(a, b);
}

static int by_priority(const void *a, const void *b)
{
    const struct run *x = a;
    const struct run *y = b;
    return x->turn != y->turn ? order(x->turn, y->turn)
                              : order(x->end - x->start, y->end - y->start);
}

static void merge(struct runs *runs, size_t payload, bool across_files)
{
    const size_t count = runs->count;

    qsort(runs->all, count, sizeof *runs->all, across_files ? by_start : by_file);
    runs->count = MIN(count, 1);
    for (size_t i = 1; i < count; i++) {
        struct run *last = &runs->all[runs->count - 1];
        const struct run next = runs->all[i];
        const size_t reach = (last->end - 1) / payload + 1 + (across_files ? CROWDED_GAP : 0);
        if ((across_files || next.ino == last->ino) && next.start / payload <= reach) {
            last->end = MAX(last->end, next.end);
            last->turn = MIN(last->turn, next.turn);
        } else {
            runs->all[runs->count++] = next;
        }
    }
}

/* By bytes alone, so that how a file straddles records does not show (privacy rule 4). */
static void weigh(const struct runs *runs, size_t payload, size_t *lengths)
{
    for (size_t i = 0; i < runs->count; i++)
        lengths[i] = ladder_span(runs->all[i].end - runs->all[i].start, payload);
}

/*
 * Files count as separate runs even where they are neighbours, or a round would tell that they are.
 * Only when that overflows every rung do the runs of the log count instead.
 */
static struct shape choose(const struct ladder *ladder, struct runs *runs, size_t payload,
                           size_t *lengths)
{
    struct shape shape;
    for (int across_files = 0; across_files <= 1; across_files++) {
        merge(runs, payload, across_files);
        qsort(runs->all, runs->count, sizeof *runs->all, by_priority);
        weigh(runs, payload, lengths);
        if (ladder_fit(ladder, lengths, runs->count, &shape))
            return shape;
    }
    return ladder_fill(ladder, lengths, runs->count);
}

/* On a small volume, a larger rung would be mostly empty places. */
static struct shape widen(const struct ladder *ladder, struct shape shape, size_t least)
{
    for (size_t i = 0; i < ladder->count && shape_size(shape) < ladder->slots / 2; i++) {
        const struct shape rung = ladder->rungs[i];
        if (rung.places == shape.places && rung.lanes > shape.lanes && shape_size(rung) <= least)
            shape = rung;
    }
    return shape;
}

static void seat(struct seating *seating, size_t slot)
{
    const size_t lane = slot % seating->shape.lanes;
    if (seating->seated[slot] || seating->view->scope.muted[slot] ||
        seating->taken[lane] == seating->shape.places)
        return;
    seating->seated[slot] = true;
    seating->slots[lane * seating->shape.places + seating->taken[lane]++] = slot;
}

static bool is_cached(const struct view *view, size_t slot)
{
    uint32_t record = 0;
    const struct segment *segment = view_locate(view, slot, &record);
    return cache_peek(segment, record) != NULL;
}

/* Works outwards from `centre`, which is in the lane. */
static void fill_lane(struct seating *seating, size_t centre, bool even_cached)
{
    const size_t lanes = seating->shape.lanes;
    const size_t slots = seating->view->scope.slots;
    size_t ahead = centre;
    size_t behind = centre;

    for (size_t turn = 1; seating->taken[centre % lanes] < seating->shape.places &&
                          (ahead < slots || behind >= lanes);
         turn++) {
        const bool forward = ahead < slots && (turn % (FORWARD_BIAS + 1) || behind < lanes);
        const size_t slot = forward ? ahead : behind - lanes;
        *(forward ? &ahead : &behind) = forward ? slot + lanes : slot;
        if (slot < slots && (even_cached || !is_cached(seating->view, slot)))
            seat(seating, slot);
    }
}

size_t *runs_plan(const struct volume *volume, const struct view *view, const struct ladder *ladder,
                  const struct runs *wanted, size_t least, struct shape *shape)
{
    const size_t payload = volume->payload;
    struct runs runs = {wanted->count, mem_zeroed(wanted->count, sizeof *runs.all)};
    size_t *lengths = mem_zeroed(runs.count, sizeof *lengths);

    for (size_t i = 0; i < runs.count; i++)
        runs.all[i] = wanted->all[i];
    *shape = widen(ladder, choose(ladder, &runs, payload, lengths), least);

    struct seating seating = {view, *shape, mem_zeroed(shape_size(*shape), sizeof(size_t)),
                              mem_zeroed(shape->lanes, sizeof(unsigned)),
                              mem_zeroed(view->scope.slots, sizeof(bool))};
    for (size_t i = 0; i < shape_size(*shape); i++)
        seating.slots[i] = ROUND_EMPTY;
    for (size_t i = 0; i < runs.count; i++) {
        const size_t first = runs.all[i].start / payload;
        for (size_t slot = first; slot < first + lengths[i] && slot * payload < runs.all[i].end;
             slot++)
            seat(&seating, slot);
    }
    const size_t centre = runs.count ? runs.all[0].start / payload : 0;
    for (size_t i = 0; i < shape->lanes; i++) {
        fill_lane(&seating, centre + i, !runs.count);
        fill_lane(&seating, centre + i, true);
    }

    free(seating.seated);
    free(seating.taken);
    free(lengths);
    free(runs.all);
    return seating.slots;
}
