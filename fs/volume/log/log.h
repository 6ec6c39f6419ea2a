/* The end of the log: bytes are packed into records, and closed segments go to the backends. */
#pragma once

#include "fs/volume/store/segment.h"

/* These two need no lock. */
struct log *log_new(void);
void log_free(struct log *log);

/* Makes sure that the next `size` bytes go into one segment. They are at most a small file. */
void log_keep_together(struct volume *volume, size_t size);

/* Appends a first part of `bytes`, and returns its size and place. Neither of these waits. */
size_t log_append(struct volume *volume, const uint8_t *bytes, size_t size, uint64_t *segment,
                  uint64_t *position);

void log_close(struct volume *volume);

/* Retires every closed segment that holds nothing live. Only a commit may, as it starts. */
void log_retire_dead(struct volume *volume, uint64_t first_uncommitted);

/* Waits until what is closed now is stored, trying once more where that had failed. */
int log_flush(struct volume *volume);

/* Likewise, and gives up the reserve if that makes room. */
int log_flush_urgently(struct volume *volume);

/* The error of a segment that could not be stored, or 0. */
int log_error(const struct volume *volume);

/* Waits while the writers are far behind, unless they have failed. */
void log_throttle(struct volume *volume);

/* Tells of each segment that has just been stored, while the cache has its records. It may not
 * wait. */
void log_observe(struct volume *volume,
                 void (*stored)(struct volume *volume, struct segment *segment));

void log_start_writers(struct volume *volume);

/* Call once `stopping` is set. */
void log_wake(struct volume *volume);
