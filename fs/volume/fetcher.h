/* The queue of wanted bytes, and the thread that turns it into rounds. */
#pragma once

#include "fs/volume/need.h"
#include "pir/ladder.h"

/* Bytes that are only expected to be read. */
struct wish {
    struct want want;
    int64_t due;    /* when it starts a round of its own, or CLOCK_NEVER */
    int64_t expiry; /* or CLOCK_NEVER */
};

/* These two need no lock. */
struct fetcher *fetcher_new(struct volume *volume);
void fetcher_free(struct fetcher *fetcher);

void fetcher_start(struct volume *volume);
void fetcher_wake(struct fetcher *fetcher);

/* Waits for the needs. -EAGAIN if their bytes have moved in the log; -EIO if they cannot be had. */
int fetcher_fill(struct volume *volume, struct needs *needs);

/*
 * Queues what the cache lacks of a wish, and returns whether that is nothing. A window waits until
 * the earlier wishes that it overlaps are served. So one reader's rounds do not depend on how fast
 * it reads.
 */
bool fetcher_wish(struct volume *volume, struct wish wish);

/*
 * Tells of a file being opened for the first time. Hits mean that a tree is being read in the order
 * it was written, so rounds grow.
 */
void fetcher_note_open(struct volume *volume, bool hit);

/* The shapes that a round could have now. */
void fetcher_ladder(const struct volume *volume, unsigned live, size_t slots,
                    struct ladder *ladder);

/* Adds to the number of sequential reads that share the cache, and returns it. */
unsigned fetcher_count_streams(struct volume *volume, int change);
