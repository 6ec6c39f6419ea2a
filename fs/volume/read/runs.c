#include "fs/volume/read/runs.h"

#include "fs/volume/log/extent.h"
#include "fs/volume/store/cache.h"
#include "pir/round.h"

#include <stdlib.h>
#include <sys/param.h>

enum {
    CROWDED_GAP = 4,  /* slots between files that are fetched as one run when places are short */
    FORWARD_BIAS = 3, /* files tend to be read in the order they were written */
};

struct seating {
    const struct slot_map *map;
    struct shape shape;
    size_t *slots;
    unsigned *taken; /* by lane */
    bool *seated;    /* by slot */
};

static int order(uint64_t a, uint64_t b)
{
    return (a > b) - (a < b);
}

static int by_place(const void *a, const void *b)
{
    const struct extent *x = a;
    const struct extent *y = b;
    return x->segment != y->segment ? order(x->segment, y->segment)
                                    : order(x->position, y->position);
}

static int by_start(const void *a, const void *b)
{
    return order(((const struct run *)a)->start, ((const struct run *)b)->start);
}

static int by_priority(const void *a, const void *b)
{
    const struct run *x = a;
    const struct run *y = b;
    return x->turn != y->turn ? order(x->turn, y->turn)
                              : order(x->end - x->start, y->end - y->start);
}

/* Cached bytes hold a piece together, or an earlier read in its middle would cut it in two. */
void runs_add(struct volume *volume, const struct slot_map *map, struct runs *runs,
              const struct want *want)
{
    struct extents list = extent_list(volume, want->ino, want->from, want->to);
    uint64_t reach = 0;
    bool has_run = false; /* the piece that ends at `reach` */

    if (list.count)
        qsort(list.all, list.count, sizeof *list.all, by_place);
    for (size_t i = 0; i < list.count; i++) {
        struct extent *extent = &list.all[i];
        size_t slot = 0;
        if (!slot_map_first_slot(map, extent->segment, &slot))
            continue;
        const uint64_t base = slot * volume->payload;
        has_run &= base + extent->position < reach + volume->payload;
        reach = base + extent->position + extent->length;
        if (!want_trim_extent(volume, extent))
            continue;
        if (!has_run) {
            runs->all = mem_grow(runs->all, runs->count, sizeof *runs->all);
            runs->all[runs->count++] = (struct run){base + extent->position, 0, want->turn};
        }
        runs->all[runs->count - 1].end = base + extent->position + extent->length;
        has_run = true;
    }
    free(list.all);
}

static size_t span_of(struct run run, size_t payload)
{
    return scheme_span(run.end - run.start, payload);
}

bool runs_fit(const struct runs *runs, size_t payload, struct shape shape)
{
    size_t places = 0;
    for (size_t i = 0; i < runs->count; i++)
        places += ceil_div(span_of(runs->all[i], payload), shape.lanes);
    return places <= shape.places;
}

static void join_neighbours(struct runs *runs, size_t payload)
{
    const size_t count = runs->count;

    qsort(runs->all, count, sizeof *runs->all, by_start);
    runs->count = 1;
    for (size_t i = 1; i < count; i++) {
        struct run *last = &runs->all[runs->count - 1];
        const struct run next = runs->all[i];
        if (next.start / payload <= (last->end - 1) / payload + 1 + CROWDED_GAP) {
            last->end = MAX(last->end, next.end);
            last->turn = MIN(last->turn, next.turn);
        } else {
            runs->all[runs->count++] = next;
        }
    }
}

static bool find_rung(struct runs *runs, const struct ladder *ladder, size_t *lengths,
                      struct shape *shape)
{
    if (runs->count)
        qsort(runs->all, runs->count, sizeof *runs->all, by_priority);
    for (size_t i = 0; i < runs->count; i++)
        lengths[i] = span_of(runs->all[i], ladder->payload);
    return ladder_fit(ladder, lengths, runs->count, shape);
}

static size_t runs_span(const struct runs *runs, size_t payload)
{
    size_t records = 0;
    for (size_t i = 0; i < runs->count; i++)
        records += span_of(runs->all[i], payload);
    return records;
}

struct shape runs_choose(struct runs *runs, const struct ladder *ladder, size_t *wanted)
{
    const size_t payload = ladder->payload;
    size_t *lengths = mem_zeroed(runs->count, sizeof *lengths);
    struct shape shape;

    if (!find_rung(runs, ladder, lengths, &shape)) {
        join_neighbours(runs, payload);
        if (!find_rung(runs, ladder, lengths, &shape) &&
            !ladder_fit_large(ladder, lengths, runs->count, &shape))
            shape = ladder_fill(ladder, lengths, runs->count);
    }
    *wanted = runs_span(runs, payload);
    for (size_t i = 0; i < runs->count; i++) {
        struct run *run = &runs->all[i];
        run->end = MIN(run->end, (run->start / payload + lengths[i]) * payload);
    }
    free(lengths);
    return shape;
}

static void seat(struct seating *seating, size_t slot)
{
    const size_t lane = slot % seating->shape.lanes;
    if (seating->seated[slot] || seating->taken[lane] == seating->shape.places)
        return;
    seating->seated[slot] = true;
    seating->slots[lane * seating->shape.places + seating->taken[lane]++] = slot;
}

static bool is_cached(const struct slot_map *map, size_t slot)
{
    uint32_t record = 0;
    const struct segment *segment = slot_map_locate(map, slot, &record);
    return cache_has(segment, record);
}

/* Works outwards from `centre`, which is in the lane. */
static void fill_lane(struct seating *seating, size_t centre, bool even_cached)
{
    const size_t lanes = seating->shape.lanes;
    const size_t slots = seating->map->scan.slots;
    size_t ahead = centre;
    size_t behind = centre;

    for (size_t turn = 1; seating->taken[centre % lanes] < seating->shape.places &&
                          (ahead < slots || behind >= lanes);
         turn++) {
        const bool forward = ahead < slots && (turn % (FORWARD_BIAS + 1) || behind < lanes);
        const size_t slot = forward ? ahead : behind - lanes;
        if (forward)
            ahead += lanes;
        else
            behind -= lanes;
        if (slot < slots && (even_cached || !is_cached(seating->map, slot)))
            seat(seating, slot);
    }
}

static const struct run *most_urgent(const struct runs *runs)
{
    const struct run *first = runs->all;
    for (size_t i = 1; i < runs->count; i++) {
        if (runs->all[i].turn < first->turn)
            first = &runs->all[i];
    }
    return first;
}

size_t *runs_seat(const struct runs *runs, const struct slot_map *map, size_t payload,
                  struct shape shape)
{
    struct seating seating = {map, shape, mem_zeroed(shape_size(shape), sizeof(size_t)),
                              mem_zeroed(shape.lanes, sizeof(unsigned)),
                              mem_zeroed(map->scan.slots, sizeof(bool))};

    for (size_t i = 0; i < shape_size(shape); i++)
        seating.slots[i] = ROUND_EMPTY;
    for (size_t i = 0; i < runs->count; i++) {
        for (size_t slot = runs->all[i].start / payload; slot * payload < runs->all[i].end; slot++)
            seat(&seating, slot);
    }
    const size_t centre = runs->count ? most_urgent(runs)->start / payload : 0;
    for (size_t i = 0; i < shape.lanes; i++) {
        fill_lane(&seating, centre + i, !runs->count);
        fill_lane(&seating, centre + i, true);
    }
    free(seating.seated);
    free(seating.taken);
    return seating.slots;
}
