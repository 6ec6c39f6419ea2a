/* What the files of this folder share. */
#pragma once

#include "fs/volume/hints/hints.h"
#include "fs/volume/hints/tables.h"

#include <sys/queue.h>

#define HINTS_SAVED                                                                                \
    "tables" /* the file that says where the records lie, while no mount uses them */

/* The records of a segment that has just been written, so that they need not be downloaded. */
struct letter {
    STAILQ_ENTRY(letter) link;
    struct segment *segment; /* it has a user */
    struct blob *records[];
};

struct hints {
    struct turn turn;       /* for any change to `tables`, through all its I/O */
    pthread_cond_t changed; /* there may be work for the keeper, or it has done some */
    int folder;             /* locked; or -1 */
    struct tables tables;   /* with no file, hints are off for good */
    bool in_use;            /* what was saved is void */

    STAILQ_HEAD(, letter) inbox;
    size_t inbox_records;

    int64_t off_until; /* after `trouble` */
    struct errmsg trouble;
    int64_t stalled_until; /* after a download that brought nothing */
    unsigned pace;         /* how often the size of a chore's download has been doubled */
    uint64_t columns, column_bytes, table_bytes;
};

static inline bool hints_are_on(const struct hints *hints)
{
    return hints->tables.file && clock_now() >= hints->off_until;
}

/* These are chores.c's, and need the turn. */

/*
 * Voids what was saved, durably, before the first change. So no crash can bring back a column that
 * was spent. Waits. Returns false if that fails, and hints are then off.
 */
bool chores_mark_in_use(struct volume *volume);

/* Empties both tables, to be built again. */
void chores_start_over(struct volume *volume);

/* Likewise after the client's disk has failed, which also turns hints off for a while. */
void chores_fail(struct volume *volume, int error);

/* The most urgent kinds of work come first. */
enum chore {
    CHORE_INBOX,
    CHORE_DEAD,
    CHORE_CURRENT, /* records that the current table lacks */
    CHORE_OWED,    /* to the next table */
};

/* Does a little of one kind of work. Waits. Returns false if there is none, or it gets nowhere. */
bool chores_do(struct volume *volume, enum chore chore);

/* Gives the tables up if they cannot be used or kept, or if new ones would cost less. */
void chores_review(struct volume *volume);

/* Drops the letters. It needs no turn. */
void chores_empty_inbox(struct hints *hints);
