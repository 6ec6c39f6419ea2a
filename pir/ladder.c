#include "pir/ladder.h"

#include "backend/task.h"
#include "codec/mem.h"
#include "pir/plan.h"

#include <sys/param.h>

/* These bound the memory of a round, at the client and at a node. */
enum {
    ANSWER_MAX = 16 << 20,
    ALL_ANSWERS_MAX = 160 << 20,
    QUERY_MAX = 16 << 20
};

static const unsigned lane_factors[] = {1, 4, 16, 64, 128};
static const unsigned place_factors[] = {1, 2, 8, 32};

_Static_assert(COUNT_OF(lane_factors) * COUNT_OF(place_factors) <= LADDER_RUNGS_MAX, "room");

size_t ladder_span(size_t bytes, size_t payload)
{
    return bytes ? ceil_div(bytes - 1, payload) + 1 : 0;
}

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

void ladder_init(struct ladder *ladder, const struct scheme *scheme,
                 const struct ladder_limits *limits, unsigned live, size_t slots)
{
    const unsigned lanes = (unsigned)ladder_span(LADDER_SMALL_FILE, limits->payload);
    const size_t record = scheme_record_size(scheme);
    const bool streamed = live <= scheme_noise(scheme);

    struct shape lowest = {lanes, scheme->p};
    for (size_t i = 1; i < COUNT_OF(lane_factors); i++) {
        struct shape next = {lanes * lane_factors[i], scheme->p};
        bool wanted = shape_size(lowest) * record < limits->least ||
                      (streamed && shape_size(next) * record <= limits->most);
        if (wanted && affordable(scheme, next, live, slots))
            lowest = next;
    }
    *ladder = (struct ladder){.count = 1, .rungs = {lowest}, .slots = slots};

    for (size_t i = 0; !limits->fixed && i < COUNT_OF(place_factors); i++) {
        for (size_t j = 0; j < COUNT_OF(lane_factors); j++) {
            struct shape shape = {lanes * lane_factors[j], scheme->p * place_factors[i]};
            bool above =
                i == 0 ? shape.lanes > lowest.lanes : shape_size(shape) >= shape_size(lowest);
            if (above && shape_size(shape) * record <= limits->most &&
                affordable(scheme, shape, live, slots))
                ladder->rungs[ladder->count++] = shape;
        }
    }
}

/* A run of N adjacent slots puts at most ceil(N / L) in any lane, and so does the whole volume. */
bool ladder_fit(const struct ladder *ladder, const size_t *lengths, size_t count,
                struct shape *shape)
{
    for (size_t rung = 0; rung < ladder->count; rung++) {
        size_t needed = 0;
        *shape = ladder->rungs[rung];
        for (size_t i = 0; i < count; i++)
            needed += ceil_div(lengths[i], shape->lanes);
        if (MIN(needed, ceil_div(ladder->slots, shape->lanes)) <= shape->places)
            return true;
    }
    return false;
}

/* Returns the number of records served, and stores each run's part in `served` unless NULL. */
static size_t serve_in_order(struct shape shape, const size_t *lengths, size_t count,
                             size_t *served)
{
    size_t room = shape.places;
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
    for (size_t rung = 0; rung < ladder->count; rung++) {
        size_t total = serve_in_order(ladder->rungs[rung], lengths, count, NULL);
        if (total > most + most / 2) { /* a dearer scan has to earn its cost */
            best = ladder->rungs[rung];
            most = total;
        }
    }
    serve_in_order(best, lengths, count, lengths);
    return best;
}

struct shape ladder_climb(const struct ladder *ladder, unsigned step)
{
    size_t rung = 0;
    while (rung < step && rung + 1 < ladder->count &&
           ladder->rungs[rung + 1].places == ladder->rungs[0].places)
        rung++;
    return ladder->rungs[rung];
}
