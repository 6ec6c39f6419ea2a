#include "fs/volume/fetcher.h"

#include "fs/volume/retrieve.h"
#include "fs/volume/runs.h"
#include "fs/volume/survey.h"
#include "pir/round.h"

#include <stdlib.h>
#include <sys/param.h>

enum {
    WISHES_MAX = 1 << 16,
    WALK_PAUSE = 1000,   /* between two opens, which ends a walk */
    WALK_HITS = 2,       /* between two rounds, which raise the next by a rung */
    WALK_MANY_HITS = 16, /* by two */
    WALK_STEP_MAX = 4,
    COVER_LEAD_MAX = 50,
};

struct waiter {
    TAILQ_ENTRY(waiter) link;
    struct needs *needs;
    size_t unmet;
    int outcome; /* -EINPROGRESS while it is in the list */
};

struct fetcher {
    pthread_cond_t wanted, delivered;
    TAILQ_HEAD(, waiter) waiters;
    size_t count;
    struct wish *wishes;
    int64_t due; /* the earliest among them */
    int64_t opened_at;
    uint64_t hits;
    unsigned step; /* of the ladder, which a walk has climbed to */
    unsigned streams;
};

/* A round may take two fifths of the cache: one is being read while the next arrives. */
void fetcher_ladder(const struct volume *volume, unsigned live, size_t slots, struct ladder *ladder)
{
    const struct volume_options *options = &volume->options;
    struct ladder_limits limits = {volume->payload, options->min_round, options->cache / 5 * 2,
                                   options->cover > 0};
    ladder_init(ladder, &volume->scheme, &limits, live, slots);
}

struct fetcher *fetcher_new(struct volume *volume)
{
    struct fetcher *fetcher = mem_zeroed(1, sizeof *fetcher);
    struct ladder ladder;

    cond_init(&fetcher->wanted);
    cond_init(&fetcher->delivered);
    TAILQ_INIT(&fetcher->waiters);
    fetcher->due = CLOCK_NEVER;
    fetcher_ladder(volume, volume->scheme.code.n, 0, &ladder);
    volume->cache.capacity = MAX(volume->options.cache / scheme_record_size(&volume->scheme),
                                 2 * shape_size(ladder.rungs[0]));
    return fetcher;
}

void fetcher_free(struct fetcher *fetcher)
{
    pthread_cond_destroy(&fetcher->delivered);
    pthread_cond_destroy(&fetcher->wanted);
    free(fetcher->wishes);
    free(fetcher);
}

void fetcher_wake(struct fetcher *fetcher)
{
    pthread_cond_signal(&fetcher->wanted);
}

void needs_add(const struct volume *volume, struct needs *needs, const struct extent *extent)
{
    const uint64_t end = extent->position + extent->length;
    for (uint64_t at = extent->position; at < end;) {
        size_t length = MIN(end - at, volume->payload - at % volume->payload);
        needs->all = mem_grow(needs->all, needs->count, sizeof *needs->all);
        needs->all[needs->count++] = (struct need){extent->ino, extent->segment, at, length, NULL};
        at += length;
    }
}

static int try_to_fill(const struct volume *volume, struct waiter *waiter, bool may_fail)
{
    for (size_t i = 0; i < waiter->needs->count; i++) {
        struct need *need = &waiter->needs->all[i];
        if (need->record)
            continue;
        const struct segment *segment = segments_find(volume, need->segment);
        const uint32_t record = (uint32_t)(need->position / volume->payload);
        if (!segment)
            return -EAGAIN;
        need->record = blob_hold(cache_peek(segment, record));
        if (!need->record && may_fail && segment_is_lost(volume, segment, record))
            return -EIO;
        waiter->unmet -= need->record != NULL;
    }
    return waiter->unmet ? -EINPROGRESS : 0;
}

int fetcher_fill(struct volume *volume, struct needs *needs)
{
    struct fetcher *fetcher = volume->fetcher;
    struct waiter waiter = {.needs = needs, .unmet = needs->count};

    waiter.outcome = try_to_fill(volume, &waiter, false);
    if (waiter.outcome != -EINPROGRESS)
        return waiter.outcome;
    TAILQ_INSERT_TAIL(&fetcher->waiters, &waiter, link);
    fetcher_wake(fetcher);
    while (waiter.outcome == -EINPROGRESS)
        pthread_cond_wait(&fetcher->delivered, &volume->lock);
    return waiter.outcome;
}

static bool is_settled(const struct volume *volume, const struct segment *segment, uint64_t byte)
{
    const uint32_t record = (uint32_t)(byte / volume->payload);
    return cache_peek(segment, record) || segment_is_lost(volume, segment, record);
}

/* Cuts off both ends what needs no fetching, and returns whether anything is left. */
static bool trim(const struct volume *volume, struct wish *wish)
{
    const struct segment *segment = segments_find(volume, wish->segment);
    const size_t payload = volume->payload;

    while (segment && wish->start < wish->end && is_settled(volume, segment, wish->start))
        wish->start += payload - wish->start % payload;
    while (segment && wish->start < wish->end && is_settled(volume, segment, wish->end - 1))
        wish->end = (wish->end - 1) / payload * payload;
    return segment && wish->start < wish->end;
}

bool fetcher_wish(struct volume *volume, struct wish wish)
{
    struct fetcher *fetcher = volume->fetcher;
    struct segment *segment = segments_find(volume, wish.segment);
    bool pinned = false;

    /* Fetching the rest must not push out the part that is here. */
    for (uint64_t record = wish.start / volume->payload; record * volume->payload < wish.end;
         record++) {
        cache_touch(volume, segment, (uint32_t)record);
        pinned |= cache_is_pinned(segment, (uint32_t)record);
    }
    if (!trim(volume, &wish))
        return !pinned;
    if (fetcher->count >= WISHES_MAX)
        return false;
    fetcher->wishes = mem_grow(fetcher->wishes, fetcher->count, sizeof wish);
    fetcher->wishes[fetcher->count++] = wish;
    if (MIN(wish.due, wish.expiry) < fetcher->due) {
        fetcher->due = MIN(wish.due, wish.expiry);
        fetcher_wake(fetcher);
    }
    return false;
}

void fetcher_note_open(struct volume *volume, bool hit)
{
    struct fetcher *fetcher = volume->fetcher;
    const int64_t now = clock_now();

    if (now - fetcher->opened_at > WALK_PAUSE)
        fetcher->hits = fetcher->step = 0;
    fetcher->opened_at = now;
    fetcher->hits += hit;
}

unsigned fetcher_count_streams(struct volume *volume, int change)
{
    return volume->fetcher->streams += (unsigned)change;
}

/* One that got only a part goes to the back, so that a large one cannot hold up the others. */
static void serve_waiters(struct volume *volume)
{
    struct fetcher *fetcher = volume->fetcher;
    TAILQ_HEAD(, waiter) served = TAILQ_HEAD_INITIALIZER(served);

    for (struct waiter *waiter = TAILQ_FIRST(&fetcher->waiters), *next; waiter; waiter = next) {
        const size_t unmet = waiter->unmet;
        next = TAILQ_NEXT(waiter, link);
        waiter->outcome = try_to_fill(volume, waiter, true);
        if (waiter->outcome == -EINPROGRESS && waiter->unmet == unmet)
            continue;
        TAILQ_REMOVE(&fetcher->waiters, waiter, link);
        if (waiter->outcome == -EINPROGRESS)
            TAILQ_INSERT_TAIL(&served, waiter, link);
    }
    TAILQ_CONCAT(&fetcher->waiters, &served, link);
}

/* Serves everyone whom the cache can. Returns whether anything that is left calls for a round. */
static bool settle(struct volume *volume)
{
    struct fetcher *fetcher = volume->fetcher;
    const size_t count = fetcher->count;
    const int64_t now = clock_now();
    bool pressing = false;

    serve_waiters(volume);
    fetcher->count = 0;
    fetcher->due = CLOCK_NEVER;
    for (size_t i = 0; i < count; i++) {
        struct wish wish = fetcher->wishes[i];
        if (wish.expiry <= now || !trim(volume, &wish))
            continue;
        fetcher->wishes[fetcher->count++] = wish;
        fetcher->due = MIN(fetcher->due, MIN(wish.due, wish.expiry));
        pressing |= wish.due <= now;
    }
    pthread_cond_broadcast(&fetcher->delivered);
    return pressing || !TAILQ_EMPTY(&fetcher->waiters);
}

static void add_run(const struct volume *volume, const struct view *view, struct runs *runs,
                    uint64_t segment, struct run run)
{
    size_t slot = 0;
    if (!view_first_slot(view, segment, &slot))
        return;
    run.start += slot * volume->payload;
    run.end += slot * volume->payload;
    runs_add(runs, run);
}

static struct runs gather(const struct volume *volume, const struct view *view)
{
    const struct fetcher *fetcher = volume->fetcher;
    const struct waiter *waiter;
    struct runs runs = {0};
    size_t turn = 0;

    TAILQ_FOREACH (waiter, &fetcher->waiters, link) {
        for (size_t i = 0; i < waiter->needs->count; i++) {
            const struct need *need = &waiter->needs->all[i];
            struct run run = {need->ino, need->position, need->position + need->length, turn};
            if (!need->record)
                add_run(volume, view, &runs, need->segment, run);
        }
        turn++;
    }
    for (size_t i = 0; i < fetcher->count; i++) {
        const struct wish *wish = &fetcher->wishes[i];
        add_run(volume, view, &runs, wish->segment,
                (struct run){wish->ino, wish->start, wish->end, RUN_UNHURRIED});
    }
    return runs;
}

static unsigned climb(struct fetcher *fetcher, bool walking)
{
    if (!walking)
        fetcher->hits = fetcher->step = 0;
    if (fetcher->hits >= WALK_HITS)
        fetcher->step =
            MIN(fetcher->step + (fetcher->hits >= WALK_MANY_HITS ? 2 : 1), WALK_STEP_MAX);
    else if (fetcher->hits == 0)
        fetcher->step /= 2;
    fetcher->hits = 0;
    return fetcher->step;
}

static bool try_round(struct volume *volume, struct view *view, const struct runs *runs,
                      unsigned step, int64_t departure)
{
    struct ladder ladder;
    struct shape shape;

    retrieve_prepare(volume, view);
    fetcher_ladder(volume, nodeset_count(view->scope.live), view->scope.slots, &ladder);
    size_t *slots =
        runs_plan(volume, view, &ladder, runs, shape_size(ladder_climb(&ladder, step)), &shape);
    struct blob **records = mem_zeroed(shape_size(shape), sizeof(struct blob *));

    cache_make_room(volume, runs->count ? MIN(shape_size(shape), view->scope.slots) : 0);
    bool done = retrieve_round(volume, view, shape, slots, departure, records);
    for (size_t i = 0; runs->count && i < shape_size(shape); i++) {
        uint32_t record = 0;
        struct segment *segment = records[i] ? view_locate(view, slots[i], &record) : NULL;
        if (segment)
            cache_put(volume, segment, record, records[i]);
    }
    blobs_drop(records, shape_size(shape));
    free(records);
    free(slots);
    return done;
}

/* With cover, a round is planned this long before it leaves, so that the planning does not show. */
static int64_t cover_lead(const struct volume *volume)
{
    return MIN(volume->options.cover / 4, COVER_LEAD_MAX);
}

/*
 * The runs are fixed before the first try. If working around a fault happens to bring the wanted
 * records, the round is still repeated, or its absence would point at them (privacy rule 5).
 */
static void run_round(struct volume *volume, int64_t departure)
{
    struct view view;

    view_open(volume, &view, volume->segments.all, volume->segments.count);
    struct runs runs = gather(volume, &view);
    const bool walking = clock_now() - volume->fetcher->opened_at <= WALK_PAUSE;
    const unsigned step = climb(volume->fetcher, walking);
    while (!volume->stopping && !try_round(volume, &view, &runs, step, departure))
        departure = clock_now() + cover_lead(volume);
    free(runs.all);
    view_close(&view);
    settle(volume);
    cache_make_room(volume, 0);
    if (walking) /* waiting for a round is no pause in a walk */
        volume->fetcher->opened_at = clock_now();
}

static void serve_demand(struct volume *volume)
{
    struct fetcher *fetcher = volume->fetcher;
    while (!volume->stopping) {
        if (TAILQ_EMPTY(&fetcher->waiters) && clock_now() < fetcher->due) {
            cond_wait_until(&fetcher->wanted, &volume->lock, fetcher->due);
            continue;
        }
        if (nodeset_count(volume->up) < volume->scheme.code.k)
            survey_absent(volume, true);
        if (settle(volume))
            run_round(volume, 0);
    }
}

/* Ticks lie on a fixed grid. */
static void serve_ticks(struct volume *volume)
{
    const int64_t period = volume->options.cover;
    const int64_t lead = cover_lead(volume);

    for (int64_t tick = clock_now() + period; !volume->stopping;) {
        if (clock_now() < tick - lead) {
            cond_wait_until(&volume->fetcher->wanted, &volume->lock, tick - lead);
            continue;
        }
        settle(volume);
        run_round(volume, tick);
        tick += ((clock_now() + lead - tick) / period + 1) * period;
    }
}

void fetcher_start(struct volume *volume)
{
    state_spawn(volume, volume->options.cover ? serve_ticks : serve_demand);
}
