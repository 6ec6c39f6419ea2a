/*
 * Downloads stretches of records, each from k backends. The backends see which records those are,
 * so the list must never follow from what is wanted (privacy rule 3).
 *
 * Every record is treated alike: it is verified and, if it is bad, fetched again elsewhere. Which
 * backends are asked follows from their health alone.
 */
#pragma once

#include "fs/volume/store/segment.h"

/* Records [first, first + count) of a segment that has a user. */
struct part {
    struct segment *segment;
    uint32_t first, count;
};

struct parts {
    size_t count;
    struct part *all; /* the caller frees it */
};

/* Appends one record, to the last part if it follows that. */
void parts_add(struct parts *parts, struct segment *segment, uint32_t record);

struct parts_job {
    struct parts parts;
    bool sealed; /* the records are handed over as they are stored */
    /*
     * How many records `take` will keep. Buffers take turns, oldest first, among so many more than
     * a chunk needs. If a record that is not kept left its buffer to the very next, the download
     * would be faster wherever nothing is kept.
     */
    size_t kept;

    /*
     * Gets records [first, first + count) of the list, in order and with the lock. One that is lost
     * is NULL. It keeps a record by leaving NULL in its place. It may wait, and meanwhile the next
     * ones are on their way. Returns false to stop.
     */
    bool (*take)(void *context, size_t first, size_t count, struct blob **records);
    void *context;
};

/* Waits. Returns the bytes downloaded. */
uint64_t parts_download(struct volume *volume, const struct parts_job *job);

/* Whether k backends that can be read take the request for parts. */
bool parts_are_served(const struct volume *volume);
