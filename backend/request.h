/*
 * Everything that can be asked of a backend. A request carries no key and nothing that says what is
 * wanted. The parts of files that one names never follow from that either (privacy rule 3).
 *
 * The numbers here are the node protocol's: see mpirfs-protocol(7).
 */
#pragma once

#include "util/blob.h"

#include <stdbool.h>

enum {
    NAME_SIZE = 96, /* with the NUL */
    FILE_SIZE_MAX = 16 << 20,
    REPLY_SIZE_MAX = 32 << 20,
    TASK_SIZE_MAX = 1 << 30,
    DIGEST_SIZE = 32,
};

enum op {
    OP_HELLO = 1,  /* between ssh.c and serve.c only */
    OP_CREATE = 2, /* makes the directory */
    OP_LIST = 3,   /* -> a listing */
    OP_GET = 4,    /* name -> the file */
    OP_DIGEST = 5, /* name -> the file's SHA-256 */
    OP_PUT = 6,    /* name, body -> a brief listing. The file appears whole, and is durable */
    OP_REMOVE = 7, /* body: names, each ending in NUL -> a brief listing */
    OP_SCAN = 8,   /* task -> lanes x rows symbols */
    OP_AUDIT = 9,  /* task -> rows x TASK_FOLD bytes */
    OP_SCRUB = 10, /* task -> a bit per slot, set if its checksum fails */
    OP_HELP = 11,  /* task -> a symbol per slot, for a repair */
    /* The first release lacks these two: see `knows_parts` in listing.h. */
    OP_SCAN_PARTS = 12, /* OP_SCAN, of parts of segments */
    OP_READ_PARTS = 13, /* task -> the share of each slot */
    /* It lacks this one too, and answers with -ENOSYS. */
    OP_VERIFY = 14, /* OP_AUDIT, with -EBADMSG if a checksum fails */
};

/* Flags of OP_LIST. A lock is a courtesy, held until the backend is closed. */
enum {
    LIST_BRIEF = 1,
    LIST_LOCK_SHARED = 2,
    LIST_LOCK_EXCLUSIVE = 4,
    LIST_ACCESS = 8, /* also say what may not be written or read. An older node ignores this */
    LIST_NAMES = 16, /* of OP_PUT: reply with every name too, but no size. Likewise */
};

struct request {
    enum op op;
    unsigned flags;
    char name[NAME_SIZE];
    /*
     * Unless empty, a file that must exist, or the request fails with -ENXIO. It is the backend's
     * header, so nothing is written to a directory that was emptied, unmounted or swapped.
     */
    char anchor[NAME_SIZE];
    struct blob *body; /* may be NULL */
    size_t reply_size; /* of a task's reply, exactly; otherwise, the most that is accepted */
    bool gentle; /* a directory lets other threads have the cores first. It is not sent to nodes */
};

#define NAME_HEADER "header-"
#define NAME_COMMIT "commit-"
#define NAME_SEGMENT "segment-"
#define NAME_CLAIM "claim-"
#define NAME_TEMPORARY "temporary-"
#define NAME_RESERVE "reserve-"

/* A prefix above, then hex digits and dashes. No other file is ever read, written or removed. */
bool name_is_valid(const char *name);
bool name_starts(const char *name, const char *prefix);

static inline bool op_has_task(enum op op)
{
    return op >= OP_SCAN;
}

static inline bool op_has_parts(enum op op)
{
    return op == OP_SCAN_PARTS || op == OP_READ_PARTS;
}

static inline bool op_is_scan(enum op op)
{
    return op == OP_SCAN || op == OP_SCAN_PARTS;
}

/* A request about one file. Holds no reference to `body`. */
struct request request_for(enum op op, const char *name, struct blob *body);
