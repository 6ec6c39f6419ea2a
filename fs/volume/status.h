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
    bool rolled_back;  /* that is why it is unavailable */
    struct backend_status backends[NODES_MAX];
    uint64_t stored_bytes; /* on one backend */
    /* The rest is zero after status_peek. */
    uint64_t live_bytes, dead_bytes; /* of the log */
    size_t cache_size;
    struct counters counters;
};

/* Lists the backends first, so it can take as long as the timeout. */
void status_get(struct volume *volume, struct status *status);

/* What the backends' listings show with no key and no lock. It finds no bit rot. */
void status_peek(struct folder *folder, const struct volume_options *options,
                 struct status *status);

/* The words of the JSON output. */
const char *backend_state_name(enum backend_state state);
const char *volume_state_name(enum volume_state state);
