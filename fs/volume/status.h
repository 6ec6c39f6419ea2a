/* The health of a volume, and what it has moved. */
#pragma once

#include "fs/volume/volume.h"

enum backend_state {
    BACKEND_OK,
    BACKEND_MISSING,
    BACKEND_EMPTY,
    BACKEND_STALE,
    BACKEND_DAMAGED,
    BACKEND_FOREIGN,
    BACKEND_FORKED,     /* it holds another history of this volume */
    BACKEND_UNREADABLE, /* some of its files are, which says nothing of what is in them */
    BACKEND_READ_ONLY,  /* whole, but a write to it would fail */
};

enum volume_state {
    VOLUME_HEALTHY,
    VOLUME_DEGRADED,
    VOLUME_READ_ONLY,
    VOLUME_UNAVAILABLE
};

struct backend_status {
    enum backend_state state;
    char location[LOCATION_SIZE_MAX]; /* empty if unknown */
    struct why detail;                /* empty if ok */
    bool refuses_writes;              /* whatever its state */
};

/* Since the volume was opened. */
struct counters {
    uint64_t rounds, record_bytes, query_bytes, answer_bytes, scanned_bytes;
    uint64_t streamed_bytes; /* whole shares, read in place of a round or around damage */
};

/* Large: keep it off the stack. */
struct status {
    struct scheme scheme;
    enum volume_state state;
    struct why detail; /* why it is read-only or unavailable, or why commits fail; else empty */
    bool rolled_back, undecided; /* why it is unavailable: the latter, between two histories */
    bool overtaken;              /* why it is read-only: another client has written */
    bool full;                   /* why it is degraded */
    char history[16];            /* the id of the last commit, or empty */
    struct backend_status backends[NODES_MAX];
    uint64_t stored_bytes; /* on one backend */
    /* The rest is zero after status_peek. */
    uint64_t live_bytes, dead_bytes; /* of the log */
    uint64_t forced_bytes;           /* that compaction had to move onto fewer backends */
    size_t cache_size;
    struct counters counters;
};

/* Lists the backends first, so it can take as long as the timeout. */
void status_get(struct volume *volume, struct status *status);

/* What the backends' listings show with no key and no lock. It finds no bit rot. */
void status_peek(struct folder *folder, const struct volume_options *options,
                 struct status *status);

/* "backend 3", "backends 1, 4" */
struct backend_names {
    char text[16 + 4 * NODES_MAX];
};
struct backend_names backend_names(nodeset nodes);

/* The words of the JSON output. */
const char *backend_condition_name(enum backend_state state);
const char *backend_state_name(enum backend_state state); /* only the six that scripts know */
const char *volume_state_name(enum volume_state state);
