/*
 * The face of this folder: private reads that download a few dozen records, and need no pass over
 * the volume. pir/hint_table.h gives the scheme. A thread builds the tables and keeps them in step
 * with the log. Whatever goes wrong costs a table, and never a read.
 */
#pragma once

#include "fs/volume/core/core.h"
#include "fs/volume/hints/hint_status.h"
#include "fs/volume/store/segment.h"

/* These two need no lock. */
struct hints *hints_new(void);
void hints_free(struct hints *hints);

/* Takes up the tables of the last mount, if the options ask for hints, and starts the thread.
 * Waits. */
void hints_start(struct volume *volume);

/* Call once `stopping` is set. */
void hints_wake(struct hints *hints);

/* Saves the tables, and lets go of all segments. The threads have ended. Waits. */
void hints_stop(struct volume *volume);

/*
 * Dead segments keep their files until they have left the tables. This waits a moment for that, and
 * then gives the tables up instead.
 */
void hints_release_dead(struct volume *volume);

void hints_describe(const struct volume *volume, struct hint_status *status);

/* Whether a batch could leave now. That follows from public facts alone, and so does the next. */
bool hints_are_ready(const struct volume *volume);

/* The columns that cost about as much as a pass over so many records. A table has twice as many. */
size_t hints_worthwhile(const struct volume *volume, size_t records);

/* A record of a stored segment that has a user; or no segment, for a filler. */
struct hint_request {
    struct segment *segment;
    uint32_t record;
};

/*
 * Uses one column for each request, no earlier than `departure`. Each of `records` receives the
 * plain text, unless that is lost. Waits. Returns false, with nothing received, if the batch could
 * not be finished.
 */
bool hints_read(struct volume *volume, const struct hint_request *requests, size_t count,
                int64_t departure, struct blob **records);
