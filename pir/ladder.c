#include "pir/ladder.h"

#include "backend/task.h"
#include "pir/plan.h"
#include "util/mem.h"

#include <sys/param.h>

/* These bound the memory of a round, at the client and at a node. */
enum {
    ANSWER_MAX = 16 << 20,
    ALL_ANSWERS_MAX = 160 << 20,
    QUERY_MAX = 16 << 20
};

enum {
    SEAM_SPACING = 64,  /* records */
    RAISED_PLACES = 8,  /* times p, in a lowest rung that `least` has raised */
    PLACES_PER_CUT = 4, /* in such a rung */
    LOWEST_MAX = 128,   /* times the plain lowest rung */
};

enum {
    LARGE_LEAST = 8 << 20, /* bytes of records. Each size of large rung is four times the last */
    LARGE_SIZES = 12,
    WASTE_MAX = 16, /* records that a large round may bring for each that is wanted */
    SLICE_BYTES = 48 << 20,
};

static const unsigned lane_factors[] = {1, 4, 16, 64, 128};
static const unsigned place_factors[] = {1, 2, RAISED_PLACES, 32};

_Static_assert((COUNT_OF(lane_factors) + LARGE_SIZES) * COUNT_OF(place_factors) <= LADDER_RUNGS_MAX,
               "room");

static bool affordable(const struct scheme *scheme, struct shape shape, unsigned live, size_t slots)
{
    if (live <= scheme_noise(scheme))
        return true;
    size_t rows = plan_rows(scheme, live, shape.places);
    size_t answer = rows * shape.lanes * scheme->symbol;
    bool query_fits = shape.places == scheme->p || rows * scheme->code.alpha * slots <= QUERY_MAX;
    return rows <= TASK_ROWS_MAX && answer <= ANSWER_MAX && answer * live <= ALL_ANSWERS_MAX &&
           query_fits;
}

/* A cut costs a run at most one record and one place, so `cuts` is added to both. */
size_t ladder_weight(const struct ladder *ladder, size_t bytes)
{
    const size_t seams = bytes > SCHEME_SMALL_FILE ? 1 + bytes / ladder->payload / SEAM_SPACING : 0;
    return bytes ? scheme_span(bytes, ladder->payload) + seams + ladder->cuts : 0;
}

size_t ladder_bytes(const struct ladder *ladder, size_t records)
{
    size_t fits = 0;
    for (size_t too_many = records * ladder->payload + 1; too_many - fits > 1;) {
        const size_t middle = fits + (too_many - fits) / 2;
        if (ladder_weight(ladder, middle) <= records)
            fits = middle;
        else
            too_many = middle;
    }
    return fits;
}

size_t ladder_room(const struct ladder *ladder, struct shape shape)
{
    return (size_t)shape.lanes * (shape.places - ladder->cuts);
}

size_t ladder_runs_max(const struct ladder *ladder)
{
    return ladder->rungs[ladder->count - 1].places - ladder->cuts;
}

bool ladder_takes_all(const struct ladder *ladder, struct shape shape)
{
    return ceil_div(ladder->slots, shape.lanes) <= shape.places;
}

size_t ladder_yield(const struct ladder *ladder, struct shape shape)
{
    return MIN(shape_size(shape), ladder->slots);
}

bool ladder_is_large(const struct ladder *ladder, struct shape shape)
{
    for (size_t i = 0; i < ladder->count; i++) {
        if (ladder->rungs[i].lanes == shape.lanes && ladder->rungs[i].places == shape.places)
            return false;
    }
    return true;
}

struct shape ladder_simplify(const struct ladder *ladder, struct shape shape)
{
    const bool all = ladder_is_large(ladder, shape) && ladder_takes_all(ladder, shape);
    return all ? (struct shape){(unsigned)ladder->slots, 1} : shape;
}

unsigned ladder_slice(const struct scheme *scheme, unsigned live, unsigned places)
{
    struct shape slice = {(unsigned)MAX(SLICE_BYTES / scheme_record_size(scheme) / places, 1),
                          places};

    while (slice.lanes > 1 && !affordable(scheme, slice, live, 0))
        slice.lanes /= 2;
    return slice.lanes;
}

static bool serves(const struct ladder *ladder, struct shape shape, size_t bytes)
{
    return ladder_weight(ladder, bytes) <= ladder_room(ladder, shape);
}

/*
 * More lanes alone would hide a file's length but not its pieces, each of which takes a place. On a
 * fixed ladder neither shows, and lanes are cheaper.
 */
static void start_ladder(struct ladder *ladder, const struct scheme *scheme,
                         const struct ladder_limits *limits, unsigned live)
{
    const struct shape plain = {(unsigned)scheme_span(SCHEME_SMALL_FILE, limits->payload),
                                scheme->p};
    const bool raised = !limits->fixed && !serves(ladder, plain, limits->least);
    const bool streamed = live <= scheme_noise(scheme);
    struct shape lowest = plain;

    for (size_t i = 1; raised && place_factors[i] <= RAISED_PLACES; i++) {
        const struct shape next = {plain.lanes, plain.places * place_factors[i]};
        if (affordable(scheme, next, live, ladder->slots)) {
            lowest = next;
            ladder->cuts = next.places / PLACES_PER_CUT;
        }
    }
    for (size_t i = 1; i < COUNT_OF(lane_factors); i++) {
        const struct shape next = {plain.lanes * lane_factors[i], lowest.places};
        const bool wanted =
            !serves(ladder, lowest, limits->least) ||
            (streamed && shape_size(next) * scheme_record_size(scheme) <= limits->most);
        if (wanted && shape_size(next) <= LOWEST_MAX * shape_size(plain) &&
            affordable(scheme, next, live, ladder->slots))
            lowest = next;
    }
    ladder->rungs[ladder->count++] = lowest;
}

/* One rung of about `size` records for each number of places that the rungs in memory have. */
static void add_large_rungs(struct ladder *ladder, size_t size)
{
    const struct shape *rungs = ladder->rungs;

    for (size_t i = 0; i < ladder->count; i++) {
        const bool widest = i + 1 == ladder->count || rungs[i + 1].places != rungs[i].places;
        const struct shape shape = {(unsigned)(size / rungs[i].places), rungs[i].places};
        if (widest && shape.lanes > rungs[i].lanes)
            ladder->rungs[ladder->count + ladder->large++] = shape;
    }
}

/* They end with one that takes the whole volume or, if the spill is too small for that, fills it.
 */
static void extend_ladder(struct ladder *ladder, size_t record, size_t spill)
{
    const size_t top = shape_size(ladder_top(ladder));
    uint64_t bytes = LARGE_LEAST;
    size_t size = top;

    for (unsigned i = 0; i < LARGE_SIZES && size < MIN(ladder->slots, spill); i++, bytes *= 4) {
        const uint64_t records = MIN(bytes / record, TASK_SLOTS_MAX);
        const size_t next = (size_t)(ladder->slots <= spill ? records : MIN(records, spill));
        if (next >= 2 * top) {
            size = next;
            add_large_rungs(ladder, size);
        }
    }
}

void ladder_init(struct ladder *ladder, const struct scheme *scheme,
                 const struct ladder_limits *limits, unsigned live, size_t slots)
{
    const unsigned lanes = (unsigned)scheme_span(SCHEME_SMALL_FILE, limits->payload);

    *ladder = (struct ladder){.slots = slots, .payload = limits->payload};
    start_ladder(ladder, scheme, limits, live);

    const struct shape lowest = ladder->rungs[0];
    for (size_t i = 0; !limits->fixed && i < COUNT_OF(place_factors); i++) {
        for (size_t j = 0; j < COUNT_OF(lane_factors); j++) {
            const struct shape shape = {lanes * lane_factors[j], scheme->p * place_factors[i]};
            const bool above =
                shape.places == lowest.places
                    ? shape.lanes > lowest.lanes
                    : shape.places > lowest.places && shape_size(shape) >= shape_size(lowest);
            if (above && shape_size(shape) * scheme_record_size(scheme) <= limits->most &&
                affordable(scheme, shape, live, slots))
                ladder->rungs[ladder->count++] = shape;
        }
    }
    if (!limits->fixed)
        extend_ladder(ladder, scheme_record_size(scheme), limits->spill);
}

/* A run of N adjacent slots puts at most ceil(N / L) in any lane, and so does the whole volume. */
static bool has_room(const struct ladder *ladder, struct shape shape, const size_t *lengths,
                     size_t count)
{
    size_t needed = ladder->cuts;

    for (size_t i = 0; i < count; i++)
        needed += ceil_div(lengths[i], shape.lanes);
    return needed <= shape.places || ladder_takes_all(ladder, shape);
}

bool ladder_fit(const struct ladder *ladder, const size_t *lengths, size_t count,
                struct shape *shape)
{
    for (size_t rung = 0; rung < ladder->count; rung++) {
        *shape = ladder->rungs[rung];
        if (has_room(ladder, *shape, lengths, count))
            return true;
    }
    return false;
}

static bool is_wasteful(const struct ladder *ladder, struct shape shape, size_t wanted)
{
    return ladder_yield(ladder, shape) / WASTE_MAX > wanted;
}

bool ladder_fit_large(const struct ladder *ladder, const size_t *lengths, size_t count,
                      struct shape *shape)
{
    size_t total = 0;

    for (size_t i = 0; i < count; i++)
        total += lengths[i];
    for (size_t rung = 0; rung < ladder->large; rung++) {
        *shape = ladder->rungs[ladder->count + rung];
        if (!is_wasteful(ladder, *shape, total) && has_room(ladder, *shape, lengths, count))
            return true;
    }
    return false;
}

/* Returns the number of records served, and stores each run's part in `served` unless NULL. */
static size_t serve_in_order(const struct ladder *ladder, struct shape shape, const size_t *lengths,
                             size_t count, size_t *served)
{
    size_t room = shape.places - ladder->cuts;
    size_t total = 0;
    for (size_t i = 0; i < count && (room || served); i++) {
        size_t part = MIN(lengths[i], room * shape.lanes);
        room -= ceil_div(part, shape.lanes);
        total += part;
        if (served)
            served[i] = part;
    }
    return total;
}

struct shape ladder_fill(const struct ladder *ladder, size_t *lengths, size_t count)
{
    struct shape best = ladder->rungs[0];
    size_t most = 0;
    for (size_t rung = 0; rung < ladder->count + ladder->large; rung++) {
        size_t total = serve_in_order(ladder, ladder->rungs[rung], lengths, count, NULL);
        if (rung >= ladder->count && is_wasteful(ladder, ladder->rungs[rung], total))
            continue;
        if (total > most + most / 2) { /* a dearer scan has to earn its cost */
            best = ladder->rungs[rung];
            most = total;
        }
    }
    serve_in_order(ladder, best, lengths, count, lengths);
    return best;
}

struct shape ladder_climb(const struct ladder *ladder, unsigned step, size_t most)
{
    struct shape shape = ladder->rungs[0];

    for (size_t i = 1; step && i < ladder->count + ladder->large; i++) {
        const struct shape next = ladder->rungs[i];
        if (next.places == shape.places &&
            (i < ladder->count || ladder_yield(ladder, next) <= most)) {
            shape = next;
            step--;
        }
    }
    return shape;
}

struct shape ladder_top(const struct ladder *ladder)
{
    return ladder_climb(ladder, LADDER_RUNGS_MAX, 0);
}
