/* The records that a waiting read cannot do without. Only needs_load waits. */
#pragma once

#include "fs/volume/read/want.h"

/* Bytes within one record. */
struct need {
    struct extent extent;
    struct extent missing; /* the part of them that has never counted as cached */
    struct blob *record;   /* a reference, which keeps what has arrived in memory there */
};

struct needs {
    size_t count;
    struct need *all; /* the caller frees it, and drops the records */
    bool bulk;        /* they are a fetch's */
    size_t unheld;    /* their records, if too many for memory. They then get no references */
};

/* Adds one for each record that an extent touches. */
void needs_add(const struct volume *volume, struct needs *needs, struct extent extent);

/*
 * Takes what the cache has. Returns the number of bytes still missing, or -EAGAIN if they have
 * moved in the log or no longer fit the client's disk. Lost bytes give -EIO if `may_fail`, and
 * count as missing otherwise.
 */
int64_t needs_meet(struct volume *volume, struct needs *needs, bool may_fail);

/* Gives every need that was met its record, from the spill. -EAGAIN if one is no longer there. */
int needs_load(struct volume *volume, struct needs *needs);

/* Whether the cache still has every record. */
bool needs_are_kept(const struct volume *volume, const struct needs *needs);

/* Drops their records from the client's disk, so that one round brings them all. */
void needs_unspill(struct volume *volume, const struct needs *needs);

/* Makes the records that have arrived the last to leave the cache. */
void needs_touch(struct volume *volume, const struct needs *needs);

/* Adds a want for each file with missing bytes. */
void needs_list(const struct needs *needs, struct wants *wants, size_t turn);
