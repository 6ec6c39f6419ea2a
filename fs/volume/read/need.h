/* The records that a waiting read cannot do without. None of these waits. */
#pragma once

#include "fs/volume/read/want.h"

/* Bytes within one record. */
struct need {
    struct extent extent;
    struct extent missing; /* the part of them that has never counted as cached */
    struct blob *record;   /* a reference, which keeps what has arrived from being evicted */
};

struct needs {
    size_t count;
    struct need *all; /* the caller frees it, and drops the records */
};

/* Adds one for each record that an extent touches. */
void needs_add(const struct volume *volume, struct needs *needs, struct extent extent);

/*
 * Takes what the cache has. Returns the number of bytes still missing, or -EAGAIN if they have
 * moved in the log. Lost bytes give -EIO if `may_fail`, and count as missing otherwise.
 */
int64_t needs_meet(struct volume *volume, struct needs *needs, bool may_fail);

/* Adds a want for each file with missing bytes. */
void needs_list(const struct needs *needs, struct wants *wants, size_t turn);
