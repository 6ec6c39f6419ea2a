/* The end of the log: bytes are packed into records, and closed segments go to the backends. */
#pragma once

#include "fs/volume/segment.h"

struct log {
    struct segment *open; /* or NULL */
    uint64_t used;        /* bytes in it */
    uint32_t limit;       /* records that it may have */
    TAILQ_HEAD(, segment) unstored;
    size_t backlog;            /* segments in that list */
    uint64_t unstored_records; /* in those and the open one */
};

/* The records in a full segment. Small disks get small segments, so that compaction has room. */
uint32_t log_segment_records(const struct volume *volume);

/* Makes sure that the next `size` bytes go into one segment. They are at most a small file. */
void log_keep_together(struct volume *volume, size_t size);

/* Appends a first part of `bytes`, and returns its size and place. Neither of these waits. */
size_t log_append(struct volume *volume, const uint8_t *bytes, size_t size, uint64_t *segment,
                  uint64_t *position);

void log_close(struct volume *volume);

/* Takes a closed segment off the writers' list. */
void log_withdraw(struct volume *volume, struct segment *segment);

/* Waits until what is closed now is stored, trying once more where that had failed. */
int log_flush(struct volume *volume);

/* The error of a segment that could not be stored, or 0. */
int log_error(const struct volume *volume);

/* Waits while the writers are far behind, unless they have failed. */
void log_throttle(struct volume *volume);

void log_start_writers(struct volume *volume);
