#include "fs/volume/read/reader.h"

#include "fs/volume/history/inventory.h"
#include "fs/volume/read/booking.h"
#include "fs/volume/read/retrieve.h"
#include "fs/volume/read/rungs.h"
#include "fs/volume/store/cache.h"

#include <stdlib.h>
#include <sys/param.h>

/* A walk is files being opened in the order they were written. It earns larger rounds. */
enum {
    PREFETCHES_MAX = 1 << 16,
    WALK_PAUSE = 1000,   /* between two opens, which ends a walk */
    WALK_HITS = 2,       /* between two rounds, which raise the next by a rung */
    WALK_MANY_HITS = 16, /* by two */
    WALK_STEP_MAX = 4,
    COVER_LEAD_MAX = 50,
    GATHER_MIN = 5,
    GATHER_PARTS = 12, /* the first read waits up to 1/12 of a round's time for others */
};

struct waiter {
    TAILQ_ENTRY(waiter) link;
    struct needs *needs;
    int64_t missing; /* bytes, or an error. It is in the list while this is positive */
};

struct queued {
    struct prefetch prefetch;
    struct want left; /* of its want */
};

struct read_queue {
    pthread_cond_t wanted, delivered;
    TAILQ_HEAD(, waiter) waiters;
    size_t count;
    struct queued *queue; /* oldest first */
    int64_t due;          /* when the waiters and the queue are next looked at */
    int64_t gathered_at;  /* when the waiters stop waiting for other reads */
    int64_t durations[2]; /* of the last two rounds; or 0 */
    struct bypass bypass;
    struct counters counters;
    int64_t opened_at;
    uint64_t hits;
    unsigned step; /* of the ladder, which a walk has climbed to */
    unsigned streams;
};

size_t reader_cache_capacity(const struct volume *volume)
{
    struct ladder ladder;

    rungs_make(volume, volume->scheme.code.n, 0, &ladder);
    return MAX(volume->options.cache / scheme_record_size(&volume->scheme),
               shape_size(ladder.rungs[0]) * 5 / 2);
}

uint64_t reader_stride(const struct volume *volume, unsigned step)
{
    const size_t streams = MAX(volume->reader->streams, 1);
    struct ladder ladder;

    rungs_make(volume, nodeset_count(members_trusted(volume)), segments_records(volume), &ladder);
    const size_t share = ladder_room(&ladder, ladder_climb(&ladder, LADDER_RUNGS_MAX)) / streams;
    const size_t least = ladder_room(&ladder, ladder.rungs[0]);
    return ladder_bytes(&ladder,
                        MIN(ladder_room(&ladder, ladder_climb(&ladder, step)), MAX(share, least)));
}

size_t reader_worst_records(struct volume *volume, const uint64_t *inos, size_t count)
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

struct counters reader_counters(const struct volume *volume)
{
    return volume->reader->counters;
}

struct read_queue *reader_new(void)
{
    struct read_queue *reader = mem_zeroed(1, sizeof *reader);

    cond_init(&reader->wanted);
    cond_init(&reader->delivered);
    TAILQ_INIT(&reader->waiters);
    reader->due = CLOCK_NEVER;
    return reader;
}

void reader_free(struct read_queue *reader)
{
    pthread_cond_destroy(&reader->delivered);
    pthread_cond_destroy(&reader->wanted);
    bypass_clear(&reader->bypass);
    free(reader->queue);
    free(reader);
}

void reader_wake(struct read_queue *reader)
{
    pthread_cond_signal(&reader->wanted);
}

static void look_by(struct read_queue *reader, int64_t time)
{
    if (time < reader->due) {
        reader->due = time;
        reader_wake(reader);
    }
}

/*
 * How long the first read waits for programs that were started with its own. It goes by the quicker
 * of the last two rounds, so that one slow round does not slow the next as well.
 */
static int64_t gathering_time(const struct volume *volume)
{
    const int64_t *durations = volume->reader->durations;
    const int64_t round = durations[1] ? MIN(durations[0], durations[1]) : durations[0];
    return MIN(MAX(round / GATHER_PARTS, GATHER_MIN), volume->options.window);
}

int reader_fill(struct volume *volume, struct needs *needs)
{
    struct read_queue *reader = volume->reader;
    struct waiter waiter = {.needs = needs, .missing = needs_meet(volume, needs, false)};

    if (waiter.missing <= 0)
        return (int)waiter.missing;
    if (TAILQ_EMPTY(&reader->waiters))
        reader->gathered_at = clock_now() + gathering_time(volume);
    TAILQ_INSERT_TAIL(&reader->waiters, &waiter, link);
    look_by(reader, reader->gathered_at);
    while (waiter.missing > 0)
        pthread_cond_wait(&reader->delivered, &volume->lock);
    return (int)waiter.missing;
}

/* Whether a prefetch in the queue is a window that must wait for an earlier prefetch. */
static bool is_held_back(const struct read_queue *reader, size_t index)
{
    const struct want *want = &reader->queue[index].left;

    for (size_t i = 0; want->window && i < index; i++) {
        const struct want *earlier = &reader->queue[i].left;
        if (earlier->ino == want->ino && earlier->from < want->to && want->from < earlier->to)
            return true;
    }
    return false;
}

/* Each read that waits for a window asks for it again. */
static bool is_repeated(const struct read_queue *reader, const struct want *want)
{
    for (size_t i = 0; want->window && i < reader->count; i++) {
        const struct want *earlier = &reader->queue[i].left;
        if (earlier->window && earlier->ino == want->ino && earlier->from <= want->from &&
            want->to <= earlier->to)
            return true;
    }
    return false;
}

bool reader_prefetch(struct volume *volume, struct prefetch prefetch)
{
    struct read_queue *reader = volume->reader;
    struct queued queued = {prefetch, prefetch.want};

    queued.left.turn = WANT_UNHURRIED;
    want_touch(volume, &prefetch.want);
    if (!want_trim(volume, &queued.left))
        return true;
    if (reader->count >= PREFETCHES_MAX || is_repeated(reader, &queued.left))
        return false;
    reader->queue = mem_grow(reader->queue, reader->count, sizeof queued);
    reader->queue[reader->count++] = queued;
    if (!is_held_back(reader, reader->count - 1))
        look_by(reader, MIN(prefetch.due, prefetch.expiry));
    return false;
}

void reader_note_open(struct volume *volume, bool hit)
{
    struct read_queue *reader = volume->reader;
    const int64_t now = clock_now();

    if (now - reader->opened_at > WALK_PAUSE)
        reader->hits = reader->step = 0;
    reader->opened_at = now;
    reader->hits += hit;
}

void reader_count_streams(struct volume *volume, int change)
{
    volume->reader->streams += (unsigned)change;
}

/* One that got only a part goes to the back, so that a large one cannot hold up the others. */
static void serve_waiters(struct volume *volume)
{
    struct read_queue *reader = volume->reader;
    TAILQ_HEAD(, waiter) served = TAILQ_HEAD_INITIALIZER(served);

    for (struct waiter *waiter = TAILQ_FIRST(&reader->waiters), *next; waiter; waiter = next) {
        const int64_t before = waiter->missing;
        next = TAILQ_NEXT(waiter, link);
        waiter->missing = needs_meet(volume, waiter->needs, true);
        if (waiter->missing == before)
            continue;
        TAILQ_REMOVE(&reader->waiters, waiter, link);
        if (waiter->missing > 0)
            TAILQ_INSERT_TAIL(&served, waiter, link);
    }
    TAILQ_CONCAT(&reader->waiters, &served, link);
}

/* Serves everyone whom the cache can. Returns whether anything that is left calls for a round. */
static bool settle(struct volume *volume)
{
    struct read_queue *reader = volume->reader;
    const size_t count = reader->count;
    const int64_t now = clock_now();

    serve_waiters(volume);
    int64_t departure = TAILQ_EMPTY(&reader->waiters) ? CLOCK_NEVER : reader->gathered_at;
    int64_t expiry = CLOCK_NEVER;
    reader->count = 0;
    for (size_t i = 0; i < count; i++) {
        struct queued queued = reader->queue[i];
        if (queued.prefetch.expiry <= now || !want_trim(volume, &queued.left))
            continue;
        reader->queue[reader->count++] = queued;
        expiry = MIN(expiry, queued.prefetch.expiry);
        if (!is_held_back(reader, reader->count - 1))
            departure = MIN(departure, queued.prefetch.due);
    }
    reader->due = MIN(departure, expiry);
    pthread_cond_broadcast(&reader->delivered);
    return departure <= now;
}

static struct wants list_wants(const struct read_queue *reader)
{
    const struct waiter *waiter;
    struct wants wants = {0};
    size_t turn = 0;

    TAILQ_FOREACH (waiter, &reader->waiters, link)
        needs_list(waiter->needs, &wants, turn++);
    for (size_t i = 0; i < reader->count; i++) {
        if (!is_held_back(reader, i))
            wants_add(&wants, reader->queue[i].left);
    }
    wants_merge(&wants);
    return wants;
}

static unsigned climb(struct read_queue *reader, bool walking)
{
    if (!walking)
        reader->hits = reader->step = 0;
    if (reader->hits >= WALK_HITS)
        reader->step = MIN(reader->step + (reader->hits >= WALK_MANY_HITS ? 2 : 1), WALK_STEP_MAX);
    else if (reader->hits == 0)
        reader->step /= 2;
    reader->hits = 0;
    return reader->step;
}

/* Fetching the rest of a prefetch must not push out the part that is here. */
static void make_room(struct volume *volume, size_t records)
{
    for (size_t i = 0; i < volume->reader->count; i++)
        want_touch(volume, &volume->reader->queue[i].prefetch.want);
    cache_make_room(volume, records);
}

static bool try_round(struct volume *volume, struct slot_map *map, const struct wants *wants,
                      unsigned step, int64_t departure)
{
    struct bypass *bypass = &volume->reader->bypass;
    struct counters *counters = &volume->reader->counters;
    struct booking booking;
    struct ladder ladder;

    retrieve_prepare(volume, map, bypass, counters);
    rungs_make(volume, nodeset_count(map->scan.live), map->scan.slots, &ladder);
    booking_init(volume, &booking, map, &ladder, wants, shape_size(ladder_climb(&ladder, step)));
    const size_t size = shape_size(booking.shape);
    struct blob **records = mem_zeroed(size, sizeof(struct blob *));

    make_room(volume, wants->count ? MIN(size, map->scan.slots) : 0);
    const struct order order = {map, booking.shape, booking.slots, departure, records, counters};
    const bool done = retrieve_round(volume, &order, bypass);
    if (done && wants->count)
        booking_deliver(volume, &booking, map, records);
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
    struct read_queue *reader = volume->reader;
    const int64_t started = clock_now();
    struct slot_map map;

    slot_map_open(volume, &map, segments_all(volume), segments_count(volume));
    struct wants wants = list_wants(reader);
    const bool walking = started - reader->opened_at <= WALK_PAUSE;
    const unsigned step = climb(reader, walking);
    while (!volume->stopping && !try_round(volume, &map, &wants, step, departure))
        departure = clock_now() + cover_lead(volume);
    free(wants.all);
    slot_map_close(&map);
    reader->durations[1] = reader->durations[0];
    reader->durations[0] = MAX(clock_now() - started, 1);
    settle(volume);
    cache_make_room(volume, 0);
    if (walking) /* waiting for a round is no pause in a walk */
        reader->opened_at = clock_now();
}

static void serve_demand(struct volume *volume)
{
    struct read_queue *reader = volume->reader;
    while (!volume->stopping) {
        if (clock_now() < reader->due) {
            cond_wait_until(&reader->wanted, &volume->lock, reader->due);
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
            cond_wait_until(&volume->reader->wanted, &volume->lock, tick - lead);
            continue;
        }
        settle(volume);
        run_round(volume, tick);
        tick += ((clock_now() + lead - tick) / period + 1) * period;
    }
}

void reader_start(struct volume *volume)
{
    core_spawn(volume, volume->options.cover ? serve_ticks : serve_demand);
}
