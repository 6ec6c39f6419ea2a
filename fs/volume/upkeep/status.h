/* The health of a volume, and what it has moved. */
#pragma once

#include "fs/volume/backends/condition.h"
#include "fs/volume/core/counters.h"
#include "fs/volume/core/handle.h"

enum volume_state {
    VOLUME_HEALTHY,
    VOLUME_DEGRADED,
    VOLUME_READ_ONLY,
    VOLUME_UNAVAILABLE
};

struct backend_status {
    enum backend_state state;
    char location[LOCATION_SIZE_MAX]; /* empty if unknown */
    struct errmsg detail;             /* empty if ok */
    bool refuses_writes;              /* whatever its state */
};

/* Large: keep it off the stack. */
struct status {
    struct scheme scheme;
    enum volume_state state;
    struct errmsg detail; /* why it is read-only or unavailable, or why commits fail; else empty */
    bool rolled_back, undecided; /* why it is unavailable: the latter, between two histories */
    bool overtaken;              /* why it is read-only: another client has written */
    bool full;                   /* why it is degraded */
    char history[16];            /* the id of the last commit, or empty */
    struct backend_status backends[NODES_MAX];
    uint64_t stored_bytes; /* on one backend */
    /* The rest is zero after keyless_status. */
    uint64_t live_bytes, dead_bytes; /* of the log */
    uint64_t forced_bytes;           /* that compaction had to move onto fewer backends */
    size_t cache_size;
    uint64_t spill_size, spill_bytes, disk_cache_bytes; /* the room for a round; what each holds */
    struct counters counters;
};

/* Lists the backends first, so it can take as long as the timeout. */
void status_get(struct volume *volume, struct status *status);

/* The words of the JSON output. */
const char *volume_state_name(enum volume_state state);
