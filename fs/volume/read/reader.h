/*
 * The face of this folder: it is told which bytes are wanted, and brings them into the cache. A
 * thread turns the queue into rounds. Their sizes, and the ways to run one, are known only in here.
 * Only reader_fill and reader_await_round wait.
 */
#pragma once

#include "fs/volume/read/queue.h"

/* These three need no lock. The cache has to hold that many records. */
size_t reader_cache_capacity(const struct volume *volume);
struct reader_state *reader_new(void);
void reader_free(struct reader_state *reader);

void reader_start(struct volume *volume);
void reader_wake(struct reader_state *reader);

/*
 * Waits until the cache has had each need. -EAGAIN if their bytes have moved in the log; -EIO if
 * they cannot be had; -EINTR if `progress`, which may be NULL, says so.
 */
int reader_fill(struct volume *volume, struct needs *needs, const struct progress *progress);

/* Waits for the round under way, if there is one. It is a user of every segment that it began with.
 */
void reader_await_round(struct volume *volume);

/* Whether hints are ready, and the smallest batch that the options allow costs less than a pass. */
bool reader_has_use_for_hints(const struct volume *volume);

/* The most records that can be fetched and kept at once. */
size_t reader_fetch_capacity(const struct volume *volume);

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

/* Tells of a file being closed after so many bytes were read. They make rounds grow further. */
void reader_note_close(struct volume *volume, uint64_t bytes);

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

/* Adds the cost of rounds that were run elsewhere. */
void reader_count(struct volume *volume, const struct counters *more);
