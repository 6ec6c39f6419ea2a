/*
 * Copies records from memory to the disk cache, on a thread of its own. It is for `cover`: if the
 * thread that runs rounds wrote them, a slow disk would delay only the ticks after a read.
 */
#pragma once

#include "fs/volume/store/segment.h"

/* These two need no lock. */
struct write_behind *write_behind_new(void);
void write_behind_free(struct write_behind *behind);

/* The thread ends once `stopping` is set and announced, and it has caught up. */
void write_behind_start(struct volume *volume);

/* Does not wait. A record that has left memory before its turn is passed over. */
void write_behind_post(struct volume *volume, const struct segment *segment, uint32_t record);
