#include "fs/volume/log/log.h"

#include "fs/volume/backends/member_calls.h"
#include "fs/volume/backends/members.h"
#include "fs/volume/catalog/segment_rows.h"
#include "fs/volume/history/claim.h"
#include "fs/volume/store/cache.h"
#include "fs/volume/store/reserve.h"
#include "fs/volume/store/space.h"

#include <stdlib.h>
#include <sys/param.h>

enum {
    WRITERS = 2, /* one encodes while the other waits for the disks; a third gains nothing steady */
    BACKLOG_MAX = 3,
};

struct log {
    struct segment *open; /* or NULL */
    uint64_t used;        /* bytes in it */
    uint32_t limit;       /* records that it may have */
    TAILQ_HEAD(, segment) unstored;
    pthread_cond_t changed; /* that list, or the state of a segment in it */
    void (*stored)(struct volume *volume, struct segment *segment); /* or NULL */
};

struct log *log_new(void)
{
    struct log *log = mem_zeroed(1, sizeof *log);

    TAILQ_INIT(&log->unstored);
    cond_init(&log->changed);
    return log;
}

void log_free(struct log *log)
{
    pthread_cond_destroy(&log->changed);
    free(log);
}

void log_wake(struct volume *volume)
{
    pthread_cond_broadcast(&volume->log->changed);
}

static void await_change(struct volume *volume)
{
    pthread_cond_wait(&volume->log->changed, &volume->lock);
}

static void open_segment(struct volume *volume)
{
    struct log *log = volume->log;
    uint8_t id[SEGMENT_ID_SIZE];

    seal_random(id, sizeof id);
    log->open = segments_add(volume, catalog_next(volume->catalog), id);
    log->limit = log->open->records_max = space_segment_records(volume);
    log->used = 0;
}

/* Records on their way out are pinned, so the rest of the cache makes way for them. */
static void trim_cache(struct volume *volume)
{
    cache_make_room(volume, MIN(volume->space->unstored_records, cache_capacity(volume) / 2));
}

/* Readers may hold a record while it fills, but only look at bytes that an extent names. */
static uint8_t *end_of_log(struct volume *volume)
{
    struct log *log = volume->log;
    const uint32_t record = (uint32_t)(log->used / volume->payload);

    if (record == log->open->records) {
        struct blob *plain = blob_pool_take(volume->records);
        segment_set_records(volume, log->open, record + 1);
        cache_put(volume, log->open, record, plain);
        cache_pin(volume, log->open, record, true);
        blob_drop(plain);
        volume->space->unstored_records++;
        trim_cache(volume);
    }
    return cache_peek(log->open, record)->bytes + log->used % volume->payload;
}

void log_keep_together(struct volume *volume, size_t size)
{
    if (volume->log->used + size > volume->log->limit * volume->payload)
        log_close(volume);
}

size_t log_append(struct volume *volume, const uint8_t *bytes, size_t size, uint64_t *segment,
                  uint64_t *position)
{
    struct log *log = volume->log;

    if (!log->open)
        open_segment(volume);
    *segment = log->open->number;
    *position = log->used;
    size = MIN(size, log->limit * volume->payload - log->used);
    for (size_t done = 0; done < size;) {
        size_t part = MIN(size - done, volume->payload - log->used % volume->payload);
        memcpy(end_of_log(volume), bytes + done, part);
        log->used += part;
        done += part;
    }
    if (log->used == log->limit * volume->payload)
        log_close(volume);
    return size;
}

void log_close(struct volume *volume)
{
    struct log *log = volume->log;
    struct segment *segment = log->open;

    if (!segment)
        return;
    if (log->used % volume->payload)
        memset(end_of_log(volume), 0, volume->payload - log->used % volume->payload);
    segment_rows_insert(volume->catalog, segment->number, segment->id, segment->records);
    segment->state = SEGMENT_CLOSED;
    TAILQ_INSERT_TAIL(&log->unstored, segment, unstored);
    volume->space->unstored_segments++;
    log->open = NULL;
    log_wake(volume);
}

static void withdraw(struct volume *volume, struct segment *segment)
{
    TAILQ_REMOVE(&volume->log->unstored, segment, unstored);
    volume->space->unstored_segments--;
    volume->space->unstored_records -= segment->records;
    log_wake(volume);
}

void log_retire_dead(struct volume *volume, uint64_t first_uncommitted)
{
    for (size_t i = 0; i < segments_count(volume); i++) {
        struct segment *segment = segments_all(volume)[i];
        if (segment->live || segment->awaited ||
            (segment->state != SEGMENT_CLOSED && segment->state != SEGMENT_STORED))
            continue;
        if (segment->state == SEGMENT_CLOSED)
            withdraw(volume, segment);
        segment_retire(volume, segment, first_uncommitted);
        space_note_garbage(volume);
    }
}

/* Data must never take the last of a disk: only a commit can free space again. */
static nodeset choose_roomy(struct volume *volume, nodeset nodes, uint64_t size)
{
    if (space_roomy(volume, nodes, size) != nodes)
        members_poll(volume);
    return space_roomy(volume, nodes, size);
}

/* Only claimed backends take part: elsewhere, another client's sweep could remove the file. */
static int send_shares(struct volume *volume, struct segment *segment)
{
    struct request request = request_for(OP_PUT, segment->copies.name, NULL);
    struct blob *files[NODES_MAX] = {0};
    struct batch *batch = NULL;

    int error = claim_take(volume);
    if (error)
        return error;
    const nodeset lacking = claim_holders(volume) & ~segment->copies.held;
    const nodeset nodes = choose_roomy(volume, lacking, segment->copies.size);
    if (nodes != lacking && !members_are_quorum(volume, nodes | segment->copies.held))
        return -ENOSPC;
    struct blob **records = mem_zeroed(segment->records, sizeof(struct blob *));
    for (uint32_t i = 0; i < segment->records; i++)
        records[i] = cache_peek(segment, i);

    core_unlock(volume);
    segment_encode(volume, segment, records, nodes, files);
    core_lock(volume);
    copies_add(volume, &segment->copies, members_call(volume, nodes, &request, files, &batch));

    if (!members_are_quorum(volume, segment->copies.held))
        error = batch_failed_with(batch, -ENOSPC) ? -ENOSPC : -ENOLINK;
    batch_free(batch);
    blobs_drop(files, NODES_MAX);
    free(records);
    return error;
}

static void store(struct volume *volume, struct segment *segment)
{
    segment->state = SEGMENT_STORING;
    segment->error = send_shares(volume, segment);
    segment->state = segment->error ? SEGMENT_CLOSED : SEGMENT_STORED;
    log_wake(volume);
    if (segment->error)
        return;
    withdraw(volume, segment);
    if (volume->log->stored)
        volume->log->stored(volume, segment);
    for (uint32_t i = 0; i < segment->records; i++)
        cache_pin(volume, segment, i, false);
    trim_cache(volume);
}

/* Near the end of a disk the writers take turns, so that each knows what the last has left. */
static struct segment *next_to_store(const struct volume *volume)
{
    struct segment *segment;
    struct segment *next = NULL;
    uint64_t busy = 0;

    TAILQ_FOREACH (segment, &volume->log->unstored, unstored) {
        busy += segment->state == SEGMENT_STORING ? segment->copies.size : 0;
        if (!next && segment->state == SEGMENT_CLOSED && !segment->error)
            next = segment;
    }
    const nodeset writable = members_writable(volume);
    if (next && busy && space_roomy(volume, writable, busy + next->copies.size) != writable)
        return NULL;
    return next;
}

static void write_segments(struct volume *volume)
{
    while (!volume->stopping) {
        struct segment *segment = next_to_store(volume);
        if (segment)
            store(volume, segment);
        else
            await_change(volume);
    }
}

void log_observe(struct volume *volume,
                 void (*stored)(struct volume *volume, struct segment *segment))
{
    volume->log->stored = stored;
}

void log_start_writers(struct volume *volume)
{
    for (int i = 0; i < WRITERS; i++)
        core_spawn(volume, write_segments);
}

int log_flush(struct volume *volume)
{
    struct segment *segment;
    uint64_t last = 0;

    TAILQ_FOREACH (segment, &volume->log->unstored, unstored) {
        segment->error = 0;
        last = segment->number;
    }
    log_wake(volume);
    for (;;) {
        bool working = false;
        int error = 0;
        TAILQ_FOREACH (segment, &volume->log->unstored, unstored) {
            working |= segment->number <= last && !segment->error;
            error = segment->number <= last && !error ? segment->error : error;
        }
        if (!working)
            return error;
        if (volume->stopping) /* the writers have ended, so nothing more would be stored */
            return -EINTR;
        await_change(volume);
    }
}

int log_flush_urgently(struct volume *volume)
{
    const int error = log_flush(volume);
    return error == -ENOSPC && reserve_make_room(volume, 0) ? log_flush(volume) : error;
}

int log_error(const struct volume *volume)
{
    const struct segment *segment;
    TAILQ_FOREACH (segment, &volume->log->unstored, unstored) {
        if (segment->error)
            return segment->error;
    }
    return 0;
}

void log_throttle(struct volume *volume)
{
    while (volume->space->unstored_segments >= BACKLOG_MAX && !log_error(volume))
        await_change(volume);
}
