#include "fs/volume/read/reader.h"

#include "fs/volume/history/inventory.h"
#include "fs/volume/read/booking.h"
#include "fs/volume/read/retrieve.h"
#include "fs/volume/read/rungs.h"
#include "fs/volume/store/cache.h"

#include <stdlib.h>
#include <sys/param.h>

enum {
    WISHES_MAX = 1 << 16,
    WALK_PAUSE = 1000,   /* between two opens, which ends a walk */
    WALK_HITS = 2,       /* between two rounds, which raise the next by a rung */
    WALK_MANY_HITS = 16, /* by two */
    WALK_STEP_MAX = 4,
    COVER_LEAD_MAX = 50,
    GATHER_MIN = 5,
    GATHER_PARTS = 12, /* of a round's time, of which a read may wait one for company */
};

struct waiter {
    TAILQ_ENTRY(waiter) link;
    struct needs *needs;
    int64_t missing; /* bytes, or an error. It is in the list while this is positive */
};

struct queued {
    struct wish wish;
    struct want left; /* of its want */
};

struct fetcher {
    pthread_cond_t wanted, delivered;
    TAILQ_HEAD(, waiter) waiters;
    size_t count;
    struct queued *queue; /* oldest first */
    int64_t due;          /* when the waiters and the queue are next looked at */
    int64_t gathered_at;  /* when the waiters stop waiting for company */
    int64_t durations[2]; /* of the last two rounds; or 0 */
    struct bypass bypass;
    struct counters counters;
    int64_t opened_at;
    uint64_t hits;
    unsigned step; /* of the ladder, which a walk has climbed to */
    unsigned streams;
};

size_t fetcher_cache_capacity(const struct volume *volume)
{
    struct ladder ladder;

    rungs_make(volume, volume->scheme.code.n, 0, &ladder);
    return MAX(volume->options.cache / scheme_record_size(&volume->scheme),
               shape_size(ladder.rungs[0]) * 5 / 2);
}

uint64_t fetcher_stride(const struct volume *volume, unsigned step)
{
    const size_t streams = MAX(volume->fetcher->streams, 1);
    struct ladder ladder;

    rungs_make(volume, nodeset_count(members_trusted(volume)), segments_records(volume), &ladder);
    const size_t share = ladder_room(&ladder, ladder_climb(&ladder, LADDER_RUNGS_MAX)) / streams;
    const size_t least = ladder_room(&ladder, ladder.rungs[0]);
    return ladder_bytes(&ladder,
                        MIN(ladder_room(&ladder, ladder_climb(&ladder, step)), MAX(share, least)));
}

size_t fetcher_worst_records(struct volume *volume, const uint64_t *inos, size_t count)
{
    struct wants files = {0};
    struct ladder ladder;
    size_t records = 0;

    rungs_make(volume, volume->scheme.code.n, 0, &ladder);
    for (size_t i = 0; i < count; i++)
        wants_add(&files, (struct want){.ino = inos[i], .to = INT64_MAX});
    wants_merge(&files);
    for (size_t i = 0; files.count <= ladder_runs_max(&ladder) && i < files.count; i++)
        records += ladder_weight(&ladder, want_bytes(volume, &files.all[i]));
    free(files.all);
    return records;
}

struct counters fetcher_counters(const struct volume *volume)
{
    return volume->fetcher->counters;
}

struct fetcher *fetcher_new(void)
{
    struct fetcher *fetcher = mem_zeroed(1, sizeof *fetcher);

    cond_init(&fetcher->wanted);
    cond_init(&fetcher->delivered);
    TAILQ_INIT(&fetcher->waiters);
    fetcher->due = CLOCK_NEVER;
    return fetcher;
}

void fetcher_free(struct fetcher *fetcher)
{
    pthread_cond_destroy(&fetcher->delivered);
    pthread_cond_destroy(&fetcher->wanted);
    bypass_clear(&fetcher->bypass);
    free(fetcher->queue);
    free(fetcher);
}

void fetcher_wake(struct fetcher *fetcher)
{
    pthread_cond_signal(&fetcher->wanted);
}

static void look_by(struct fetcher *fetcher, int64_t time)
{
    if (time < fetcher->due) {
        fetcher->due = time;
        fetcher_wake(fetcher);
    }
}

/*
 * How long the first read waits for programs that were started with its own. It goes by the quicker
 * of the last two rounds, so that one slow round does not slow the next as well.
 */
static int64_t gathering_time(const struct volume *volume)
{
    const int64_t *durations = volume->fetcher->durations;
    const int64_t round = durations[1] ? MIN(durations[0], durations[1]) : durations[0];
    return MIN(MAX(round / GATHER_PARTS, GATHER_MIN), volume->options.window);
}

int fetcher_fill(struct volume *volume, struct needs *needs)
{
    struct fetcher *fetcher = volume->fetcher;
    struct waiter waiter = {.needs = needs, .missing = needs_meet(volume, needs, false)};

    if (waiter.missing <= 0)
        return (int)waiter.missing;
    if (TAILQ_EMPTY(&fetcher->waiters))
        fetcher->gathered_at = clock_now() + gathering_time(volume);
    TAILQ_INSERT_TAIL(&fetcher->waiters, &waiter, link);
    look_by(fetcher, fetcher->gathered_at);
    while (waiter.missing > 0)
        pthread_cond_wait(&fetcher->delivered, &volume->lock);
    return (int)waiter.missing;
}

/* Whether a wish in the queue is a window that must wait for an earlier wish. */
static bool is_held_back(const struct fetcher *fetcher, size_t index)
{
    const struct want *want = &fetcher->queue[index].left;

    for (size_t i = 0; want->window && i < index; i++) {
        const struct want *earlier = &fetcher->queue[i].left;
        if (earlier->ino == want->ino && earlier->from < want->to && want->from < earlier->to)
            return true;
    }
    return false;
}

/* Each read that waits for a window asks for it again. */
static bool is_repeated(const struct fetcher *fetcher, const struct want *want)
{
    for (size_t i = 0; want->window && i < fetcher->count; i++) {
        const struct want *earlier = &fetcher->queue[i].left;
        if (earlier->window && earlier->ino == want->ino && earlier->from <= want->from &&
            want->to <= earlier->to)
            return true;
    }
    return false;
}

bool fetcher_wish(struct volume *volume, struct wish wish)
{
    struct fetcher *fetcher = volume->fetcher;
    struct queued queued = {wish, wish.want};

    queued.left.turn = WANT_UNHURRIED;
    want_touch(volume, &wish.want);
    if (!want_trim(volume, &queued.left))
        return true;
    if (fetcher->count >= WISHES_MAX || is_repeated(fetcher, &queued.left))
        return false;
    fetcher->queue = mem_grow(fetcher->queue, fetcher->count, sizeof queued);
    fetcher->queue[fetcher->count++] = queued;
    if (!is_held_back(fetcher, fetcher->count - 1))
        look_by(fetcher, MIN(wish.due, wish.expiry));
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

void fetcher_count_streams(struct volume *volume, int change)
{
    volume->fetcher->streams += (unsigned)change;
}

/* One that got only a part goes to the back, so that a large one cannot hold up the others. */
static void serve_waiters(struct volume *volume)
{
    struct fetcher *fetcher = volume->fetcher;
    TAILQ_HEAD(, waiter) served = TAILQ_HEAD_INITIALIZER(served);

    for (struct waiter *waiter = TAILQ_FIRST(&fetcher->waiters), *next; waiter; waiter = next) {
        const int64_t before = waiter->missing;
        next = TAILQ_NEXT(waiter, link);
        waiter->missing = needs_meet(volume, waiter->needs, true);
        if (waiter->missing == before)
            continue;
        TAILQ_REMOVE(&fetcher->waiters, waiter, link);
        if (waiter->missing > 0)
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

    serve_waiters(volume);
    int64_t departure = TAILQ_EMPTY(&fetcher->waiters) ? CLOCK_NEVER : fetcher->gathered_at;
    int64_t expiry = CLOCK_NEVER;
    fetcher->count = 0;
    for (size_t i = 0; i < count; i++) {
        struct queued queued = fetcher->queue[i];
        if (queued.wish.expiry <= now || !want_trim(volume, &queued.left))
            continue;
        fetcher->queue[fetcher->count++] = queued;
        expiry = MIN(expiry, queued.wish.expiry);
        if (!is_held_back(fetcher, fetcher->count - 1))
            departure = MIN(departure, queued.wish.due);
    }
    fetcher->due = MIN(departure, expiry);
    pthread_cond_broadcast(&fetcher->delivered);
    return departure <= now;
}

static struct wants list_wants(const struct fetcher *fetcher)
{
    const struct waiter *waiter;
    struct wants wants = {0};
    size_t turn = 0;

    TAILQ_FOREACH (waiter, &fetcher->waiters, link)
        needs_list(waiter->needs, &wants, turn++);
    for (size_t i = 0; i < fetcher->count; i++) {
        if (!is_held_back(fetcher, i))
            wants_add(&wants, fetcher->queue[i].left);
    }
    wants_merge(&wants);
    return wants;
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

/* Fetching the rest of a wish must not push out the part that is here. */
static void make_room(struct volume *volume, size_t records)
{
    for (size_t i = 0; i < volume->fetcher->count; i++)
        want_touch(volume, &volume->fetcher->queue[i].wish.want);
    cache_make_room(volume, records);
}

static bool try_round(struct volume *volume, struct view *view, const struct wants *wants,
                      unsigned step, int64_t departure)
{
    struct bypass *bypass = &volume->fetcher->bypass;
    struct counters *counters = &volume->fetcher->counters;
    struct booking booking;
    struct ladder ladder;

    retrieve_prepare(volume, view, bypass, counters);
    rungs_make(volume, nodeset_count(view->scope.live), view->scope.slots, &ladder);
    booking_init(volume, &booking, view, &ladder, wants, shape_size(ladder_climb(&ladder, step)));
    const size_t size = shape_size(booking.shape);
    struct blob **records = mem_zeroed(size, sizeof(struct blob *));

    make_room(volume, wants->count ? MIN(size, view->scope.slots) : 0);
    const struct order order = {view, booking.shape, booking.slots, departure, records, counters};
    const bool done = retrieve_round(volume, &order, bypass);
    if (done && wants->count)
        booking_deliver(volume, &booking, view, records);
    blobs_drop(records, size);
    free(records);
    booking_clear(&booking);
    return done;
}

/* With cover, a round is planned this long before it leaves, so that the planning does not show. */
static int64_t cover_lead(const struct volume *volume)
{
    return MIN(volume->options.cover / 4, COVER_LEAD_MAX);
}

/*
 * The wants are fixed before the first try, and a try that fails brings nothing. So each fault
 * repeats the whole round, and no repeat, or lack of one, points at what is wanted (privacy rule
 * 5).
 */
static void run_round(struct volume *volume, int64_t departure)
{
    struct fetcher *fetcher = volume->fetcher;
    const int64_t started = clock_now();
    struct view view;

    view_open(volume, &view, segments_all(volume), segments_count(volume));
    struct wants wants = list_wants(fetcher);
    const bool walking = started - fetcher->opened_at <= WALK_PAUSE;
    const unsigned step = climb(fetcher, walking);
    while (!volume->stopping && !try_round(volume, &view, &wants, step, departure))
        departure = clock_now() + cover_lead(volume);
    free(wants.all);
    view_close(&view);
    fetcher->durations[1] = fetcher->durations[0];
    fetcher->durations[0] = MAX(clock_now() - started, 1);
    settle(volume);
    cache_make_room(volume, 0);
    if (walking) /* waiting for a round is no pause in a walk */
        fetcher->opened_at = clock_now();
}

static void serve_demand(struct volume *volume)
{
    struct fetcher *fetcher = volume->fetcher;
    while (!volume->stopping) {
        if (clock_now() < fetcher->due) {
            cond_wait_until(&fetcher->wanted, &volume->lock, fetcher->due);
            continue;
        }
        if (nodeset_count(members_up(volume)) < volume->scheme.code.k)
            inventory_look_for_absent(volume, true);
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
