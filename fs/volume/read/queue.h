/*
 * What is waiting to be read: reads that cannot go on, and prefetches. It says when a round is due,
 * and what that is for. Only queue_sleep and queue_wait wait.
 */
#pragma once

#include "fs/volume/core/counters.h"
#include "fs/volume/core/progress.h"
#include "fs/volume/read/need.h"

/* Bytes that are only expected to be read. */
struct prefetch {
    struct want want;
    int64_t due;    /* when it starts a round of its own, or CLOCK_NEVER */
    int64_t expiry; /* or CLOCK_NEVER */
};

/* These two need no lock. */
struct queue *queue_new(void);
void queue_free(struct queue *queue);

/* When the queue is next to be settled. */
int64_t queue_due(const struct queue *queue);

/* Waits until `latest`, until the queue is due sooner than it was, or until queue_wake. */
void queue_sleep(struct volume *volume, struct queue *queue, int64_t latest);
void queue_wake(struct queue *queue);

/* How a read waits. */
struct waiting {
    int64_t gathering;               /* how long it waits for other reads, if it is the first */
    const struct progress *progress; /* unless NULL, hears of `counters`, and may interrupt */
    const struct counters *counters;
};

/* For needs of which `missing` bytes are. Returns 0, -EINTR, or an error of needs_meet. */
int queue_wait(struct volume *volume, struct queue *queue, struct needs *needs, int64_t missing,
               struct waiting waiting);

/* As reader_prefetch. */
bool queue_prefetch(struct volume *volume, struct queue *queue, struct prefetch prefetch);

/* Serves everyone whom the cache can. Returns whether anything that is left calls for a round. */
bool queue_settle(struct volume *volume, struct queue *queue);

/* Merged. Windows of more than `longest` bytes are cut down to `cut` for good. */
struct wants queue_wants(struct queue *queue, uint64_t longest, uint64_t cut);

/* When the first of the reads that are waiting began to, or CLOCK_NEVER. */
int64_t queue_waiting_since(const struct queue *queue);

/* Whether a read or a window has come since the last time that this was true, and has gathered. */
bool queue_has_news(struct queue *queue);
void queue_note_news(struct queue *queue);

/* Makes what is here of each prefetch and fetch the last to leave the cache. */
void queue_touch(struct volume *volume, const struct queue *queue);
