#include "fs/volume/read/reader.h"

#include "fs/volume/history/inventory.h"
#include "fs/volume/read/booking.h"
#include "fs/volume/read/passage.h"
#include "fs/volume/read/retrieve.h"
#include "fs/volume/read/rungs.h"
#include "fs/volume/read/walk.h"
#include "fs/volume/store/client_disk.h"
#include "fs/volume/store/write_behind.h"
#include "pir/round.h"

#include <stdlib.h>
#include <sys/param.h>

enum {
    COVER_LEAD_MAX = 50,
    GATHER_MIN = 5,
    GATHER_PARTS = 12, /* the first read waits up to 1/12 of a round's time for others */
    LARGE_STEP = 4,    /* of a stream, from which a large window is several caches long */
    LARGE_CACHES = 4,
    GROWTH = 8,      /* a round may bring this many times what a walk has read */
    CHEAP_PART = 16, /* of the volume: bringing it takes about as long as a pass from memory */
    STUCK_PART = 8,  /* of the volume, which a round must bring to be of use to reads all over it */
    AWAIT_INTERVAL = 20,
};

struct reader_state {
    struct queue *queue;
    int64_t durations[2]; /* of the last two rounds in memory, or batches; or 0 */
    struct bypass bypass;
    struct counters counters;
    struct walk walk;
    unsigned streams;
    uint64_t begun, ended; /* rounds, but for those between the slices of another */
};

/* One round, through all its tries. */
struct trip {
    struct slot_map map;
    struct wants wants;
    struct appetite appetite;
    int64_t departure;
    bool in_between; /* it goes between two slices of another */
    bool large, hinted;
    bool unhinted; /* a try has failed, so the next is a round whatever that was */
};

size_t reader_cache_capacity(const struct volume *volume)
{
    struct ladder ladder;

    rungs_make(volume, volume->scheme.code.n, 0, 0, &ladder);
    return MAX(volume->options.cache / scheme_record_size(&volume->scheme),
               shape_size(ladder.rungs[0]) * 5 / 2);
}

size_t reader_fetch_capacity(const struct volume *volume)
{
    return MAX(cache_capacity(volume), volume->options.cover ? 0 : client_disk_capacity(volume));
}

static void present_ladder(const struct volume *volume, struct ladder *ladder)
{
    rungs_make(volume, retrieve_scanners(volume, members_trusted(volume)), segments_records(volume),
               client_disk_capacity(volume), ladder);
}

/*
 * What nobody has asked for yet may take half the spill, so that one round is read while the next
 * arrives. After one that brings the whole volume there is no next.
 */
static size_t ahead_max(const struct volume *volume)
{
    const size_t capacity = client_disk_capacity(volume);
    return segments_records(volume) <= capacity ? capacity : capacity / 2;
}

uint64_t reader_stride(const struct volume *volume, unsigned step)
{
    const size_t streams = MAX(volume->reader->streams, 1);
    struct ladder ladder;

    present_ladder(volume, &ladder);
    const struct shape last = ladder_climb(&ladder, LADDER_RUNGS_MAX, ahead_max(volume));
    struct shape shape = ladder_climb(&ladder, step, ahead_max(volume));
    /* From local disks a large round reads less than a small one does, but it has to be spilled. */
    const bool near = retrieve_is_near(volume, members_trusted(volume));
    const bool leaps =
        step >= LARGE_STEP
            ? near || ladder_is_large(&ladder, shape)
            : near && step > 1 && volume->reader->counters.round_time > WALK_SLOW_PASS;
    while (leaps && shape.lanes < last.lanes &&
           shape_size(shape) < LARGE_CACHES * cache_capacity(volume))
        shape = ladder_climb(&ladder, ++step, ahead_max(volume));

    const struct shape shared = ladder_is_large(&ladder, shape) ? last : ladder_top(&ladder);
    const size_t share = ladder_room(&ladder, shared) / streams;
    const size_t least = ladder_room(&ladder, ladder.rungs[0]);
    return ladder_bytes(&ladder, MIN(ladder_room(&ladder, shape), MAX(share, least)));
}

size_t reader_worst_records(struct volume *volume, const uint64_t *inos, size_t count)
{
    struct wants files = {0};
    struct ladder ladder;
    size_t records = 0;

    rungs_make(volume, volume->scheme.code.n, 0, 0, &ladder);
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

void reader_count(struct volume *volume, const struct counters *more)
{
    struct counters *counters = &volume->reader->counters;

    counters->rounds += more->rounds;
    counters->record_bytes += more->record_bytes;
    counters->query_bytes += more->query_bytes;
    counters->answer_bytes += more->answer_bytes;
    counters->scanned_bytes += more->scanned_bytes;
    counters->streamed_bytes += more->streamed_bytes;
}

struct reader_state *reader_new(void)
{
    struct reader_state *reader = mem_zeroed(1, sizeof *reader);

    reader->queue = queue_new();
    return reader;
}

void reader_free(struct reader_state *reader)
{
    queue_free(reader->queue);
    bypass_clear(&reader->bypass);
    free(reader);
}

void reader_wake(struct reader_state *reader)
{
    queue_wake(reader->queue);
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

int reader_fill(struct volume *volume, struct needs *needs, const struct progress *progress)
{
    struct reader_state *reader = volume->reader;
    const int64_t missing = needs_meet(volume, needs, false);

    walk_read(&reader->walk, missing == 0);
    if (missing <= 0)
        return (int)missing;
    return queue_wait(volume, reader->queue, needs, missing,
                      (struct waiting){gathering_time(volume), progress, &reader->counters});
}

bool reader_prefetch(struct volume *volume, struct prefetch prefetch)
{
    return queue_prefetch(volume, volume->reader->queue, prefetch);
}

void reader_note_open(struct volume *volume, bool hit)
{
    walk_open(&volume->reader->walk, hit);
}

void reader_note_close(struct volume *volume, uint64_t bytes)
{
    walk_close(&volume->reader->walk, bytes);
}

void reader_count_streams(struct volume *volume, int change)
{
    volume->reader->streams += (unsigned)change;
}

/* A window that was meant for a spill which has since failed would push itself out of the cache. */
static struct wants list_wants(struct volume *volume)
{
    struct ladder ladder;

    present_ladder(volume, &ladder);
    return queue_wants(volume->reader->queue,
                       ladder.large ? UINT64_MAX : cache_capacity(volume) * volume->payload,
                       ladder_bytes(&ladder, ladder_room(&ladder, ladder_top(&ladder))));
}

static void run_trip(struct volume *volume, struct trip *trip);

/*
 * Lets the reads of other files go between two slices. Those of the round's own files wait for its
 * end, and so do those that need a large round themselves.
 */
static bool let_others_pass(struct volume *volume, struct passage *passage)
{
    const struct trip *outer = passage->context;
    struct queue *queue = volume->reader->queue;
    struct trip trip = {.in_between = true};
    bool called_for = false;

    if (!queue_has_news(queue))
        return true;
    queue_settle(volume, queue);
    struct wants all = list_wants(volume);
    wants_drop_files(&all, &outer->wants);
    wants_drop_bulk_over(volume, &all, cache_capacity(volume) / 5 * 2 * volume->payload);
    for (size_t i = 0; i < all.count; i++)
        called_for |= all.all[i].window || all.all[i].turn != WANT_UNHURRIED;
    trip.wants = all;
    if (called_for) {
        run_trip(volume, &trip);
        passage->disturbed = true;
        queue_note_news(queue); /* it may have served them only in part */
    }
    free(trip.wants.all);
    return true;
}

/*
 * From local disks, a round that brings much of the volume spends more on its records than on the
 * pass. So from there on a walk gets only as much again as it has read, since it may soon end.
 */
static size_t earned_records(const struct volume *volume, const struct ladder *ladder,
                             struct appetite appetite, nodeset live)
{
    const size_t read = (size_t)(appetite.bytes / volume->payload);
    const size_t cheap = retrieve_is_near(volume, live) ? ladder->slots / CHEAP_PART : SIZE_MAX;

    return MAX(read, MIN(read * GROWTH, cheap));
}

/* Where the client reads whole shares anyway, the largest round costs little more than the least.
 */
static size_t least_records(const struct volume *volume, const struct ladder *ladder,
                            struct appetite appetite, nodeset live)
{
    const size_t by_hits = shape_size(ladder_climb(ladder, appetite.step, 0));
    const size_t most = shape_size(ladder_climb(ladder, LADDER_RUNGS_MAX, ahead_max(volume)));

    if (appetite.stuck && most >= ladder->slots / STUCK_PART &&
        (retrieve_is_near(volume, live) || !retrieve_scanners(volume, live)))
        return most;
    return MAX(by_hits, MIN(earned_records(volume, ladder, appetite, live), most));
}

/* Small reads do not join a large round for a stream or a fetch: they go between its slices. */
static void book(struct volume *volume, struct trip *trip, struct booking *booking)
{
    const struct scan_set *scan = &trip->map.scan;
    struct ladder ladder;

    rungs_make(volume, retrieve_scanners(volume, scan->live), scan->slots,
               trip->in_between ? 0 : client_disk_room(volume), &ladder);
    const size_t least = least_records(volume, &ladder, trip->appetite, scan->live);
    booking_init(volume, booking, &trip->map, &ladder, &trip->wants, least);
    if (booking->large && wants_keep_bulk(&trip->wants)) {
        booking_clear(booking);
        booking_init(volume, booking, &trip->map, &ladder, &trip->wants, least);
    }
    trip->large = booking->large;
}

/* By their lengths alone. */
static bool suits_hints(struct volume *volume, struct trip *trip, const struct ladder *ladder,
                        struct hinted_reach reach, bool *small)
{
    size_t weight = 0;

    for (size_t i = 0; weight <= reach.records && i < trip->wants.count; i++) {
        const uint64_t bytes = want_bytes(volume, &trip->wants.all[i]);
        weight += ladder_weight(ladder, bytes);
        *small &= bytes <= volume->payload;
    }
    return weight <= reach.records && trip->wants.count <= ladder_runs_max(ladder) &&
           (trip->in_between ||
            !walk_leaves_hints(&volume->reader->walk, &trip->appetite, reach.pass));
}

/* Only bytes that lie in many pieces can be turned away once they are booked. */
static bool book_hinted(struct volume *volume, struct trip *trip, struct booking *booking)
{
    struct hinted_reach reach;
    struct ladder ladder;
    bool small = true;

    if (trip->unhinted || !rungs_make_hinted(volume, trip->map.scan.slots, &ladder, &reach) ||
        (!volume->options.cover && !suits_hints(volume, trip, &ladder, reach, &small)))
        return false;
    booking_init(volume, booking, &trip->map, &ladder, &trip->wants, 0);
    if (!volume->options.cover && booking->wanted > reach.records) {
        booking_clear(booking);
        return false;
    }
    walk_spend(&volume->reader->walk, trip->appetite, booking->shape.places, small);
    return true;
}

static bool writes_behind(const struct volume *volume)
{
    return volume->options.cover && volume->options.disk_cache;
}

static void deliver(struct volume *volume, const struct booking *booking,
                    const struct passage *passage)
{
    booking_deliver(volume, booking, passage->map, passage->arrivals);
    for (size_t i = 0; writes_behind(volume) && i < shape_size(booking->shape); i++) {
        uint32_t record = 0;
        if (booking->slots[i] == ROUND_EMPTY)
            continue;
        const struct segment *segment = slot_map_locate(passage->map, booking->slots[i], &record);
        write_behind_post(volume, segment, record);
    }
}

static bool try_trip(struct volume *volume, struct trip *trip)
{
    struct reader_state *reader = volume->reader;
    const bool wanted = trip->wants.count > 0;
    struct booking booking;

    trip->hinted = book_hinted(volume, trip, &booking);
    if (!trip->hinted) {
        retrieve_prepare(volume, &trip->map, &reader->bypass, &reader->counters);
        book(volume, trip, &booking);
    }
    const size_t yield = MIN(shape_size(booking.shape), trip->map.scan.slots);
    const bool overflows = booking.large || booking.wanted > cache_capacity(volume) / 2;
    const bool spills = wanted && yield && !volume->options.cover;
    struct passage passage = {
        .map = &trip->map,
        .bypass = &reader->bypass,
        .counters = &reader->counters,
        .shape = booking.shape,
        .slots = booking.slots,
        .large = booking.large,
        .hinted = trip->hinted,
        .spill = spills ? client_disk_choose(volume, yield, overflows) : NULL,
        .departure = trip->departure,
        .pause = let_others_pass,
        .context = trip,
    };

    queue_touch(volume, reader->queue); /* the rest of a prefetch must not push out what is here */
    cache_make_room(volume, wanted && !booking.large ? yield : 0);
    const bool done = passage_run(volume, &passage);
    if (done && wanted)
        deliver(volume, &booking, &passage);
    passage_clear(&passage);
    booking_clear(&booking);
    trip->unhinted |= !done;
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
static void run_trip(struct volume *volume, struct trip *trip)
{
    struct reader_state *reader = volume->reader;
    const int64_t started = clock_now();

    slot_map_open(volume, &trip->map, segments_all(volume), segments_count(volume));
    while (!volume->stopping && !try_trip(volume, trip))
        trip->departure = clock_now() + cover_lead(volume);
    slot_map_close(&trip->map);
    if (!trip->large && !trip->hinted)
        reader->counters.round_time = clock_now() - started;
    if (!trip->large) {
        reader->durations[1] = reader->durations[0];
        reader->durations[0] = MAX(clock_now() - started, 1);
    }
    queue_settle(volume, reader->queue);
    cache_make_room(volume, 0);
}

static void run_round(struct volume *volume, int64_t departure)
{
    struct reader_state *reader = volume->reader;
    struct trip trip = {.wants = list_wants(volume), .departure = departure};
    bool streaming = false;

    for (size_t i = 0; i < trip.wants.count; i++)
        streaming |= trip.wants.all[i].window;
    trip.appetite = walk_depart(&reader->walk, streaming, queue_waiting_since(reader->queue));
    const int64_t started = clock_now();
    reader->begun++;
    run_trip(volume, &trip);
    reader->ended++;
    walk_return(&reader->walk, trip.appetite, trip.hinted ? 0 : clock_now() - started);
    free(trip.wants.all);
}

void reader_await_round(struct volume *volume)
{
    for (const uint64_t round = volume->reader->begun; volume->reader->ended < round;)
        core_wait(volume, clock_now() + AWAIT_INTERVAL);
}

bool reader_has_use_for_hints(const struct volume *volume)
{
    struct hinted_reach reach;
    struct ladder ladder;

    return rungs_make_hinted(volume, segments_records(volume), &ladder, &reach);
}

static void serve_demand(struct volume *volume)
{
    struct queue *queue = volume->reader->queue;

    while (!volume->stopping) {
        const int64_t tending = client_disk_tend(volume);
        if (clock_now() < queue_due(queue)) {
            if (!volume->stopping)
                queue_sleep(volume, queue, MIN(queue_due(queue), tending));
            continue;
        }
        if (nodeset_count(members_up(volume)) < volume->scheme.code.k)
            inventory_look_for_absent(volume, true);
        if (queue_settle(volume, queue))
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
            queue_sleep(volume, volume->reader->queue, tick - lead);
            continue;
        }
        queue_settle(volume, volume->reader->queue);
        run_round(volume, tick);
        tick += ((clock_now() + lead - tick) / period + 1) * period;
    }
}

void reader_start(struct volume *volume)
{
    if (writes_behind(volume))
        write_behind_start(volume);
    core_spawn(volume, volume->options.cover ? serve_ticks : serve_demand);
}
