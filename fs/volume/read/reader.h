/*
 * The face of this folder: it is told which bytes are wanted, and brings them into the cache. A
 * thread turns the queue into rounds. Their sizes, and the ways to run one, are known only in here.
 * Only reader_fill waits.
 */
#pragma once

#include "fs/volume/core/counters.h"
#include "fs/volume/read/need.h"

/* Bytes that are only expected to be read. */
struct prefetch {
    struct want want;
    int64_t due;    /* when it starts a round of its own, or CLOCK_NEVER */
    int64_t expiry; /* or CLOCK_NEVER */
};

/* These three need no lock. The cache has to hold that many records. */
size_t reader_cache_capacity(const struct volume *volume);
struct read_queue *reader_new(void);
void reader_free(struct read_queue *reader);

void reader_start(struct volume *volume);
void reader_wake(struct read_queue *reader);

/* Waits for the needs. -EAGAIN if their bytes have moved in the log; -EIO if they cannot be had. */
int reader_fill(struct volume *volume, struct needs *needs);

/*
 * Queues what the cache lacks of a prefetch, and returns whether that is nothing. A window waits
 * until the earlier prefetches that it overlaps are served. So one reader's rounds do not depend on
 * how fast it reads.
 */
bool reader_prefetch(struct volume *volume, struct prefetch prefetch);

/*
 * Tells of a file being opened for the first time. Hits mean that a tree is being read in the order
 * it was written, so rounds grow.
 */
void reader_note_open(struct volume *volume, bool hit);

/* The bytes that a round serves at a stream's `step`. Streams share the cache, so get less. */
uint64_t reader_stride(const struct volume *volume, unsigned step);

/* Tells of a file that has started, or stopped, being read in sequence. */
void reader_count_streams(struct volume *volume, int change);

/*
 * The records that whole files take at the worst alignment, so that whether they are fetched does
 * not depend on where they lie (privacy rule 4). It is 0 for more files than a round keeps apart.
 */
size_t reader_worst_records(struct volume *volume, const uint64_t *inos, size_t count);

struct counters reader_counters(const struct volume *volume);
