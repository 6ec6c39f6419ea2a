/* How a volume is to be opened. */
#pragma once

#include "backend/location.h"

enum {
    VOLUME_CACHE_DEFAULT = 256 << 20,
    VOLUME_WINDOW_DEFAULT = 50,
    VOLUME_TIMEOUT_DEFAULT = 30000
};

#define VOLUME_SPILL_DEFAULT SIZE_MAX /* it follows the free space */

/* Times are in milliseconds. */
struct volume_options {
    struct transport transport; /* where NULL, what the configuration says */
    int64_t timeout;
    size_t cache;          /* raised to what the lowest rung needs */
    const char *cache_dir; /* absolute. If NULL, nothing is kept on the client's disk */
    size_t spill, disk_cache;
    size_t min_round;
    int64_t window;
    int64_t cover;   /* or 0 */
    bool verify_all; /* rounds download whole shares and unseal every record */
    bool read_only;
    bool mounted;         /* watch the backends, catch stale ones up and compact, unasked */
    bool accept_rollback; /* open backends that are older than the last commit seen */
    const char *history;  /* unless NULL, the id of the commit to open in place of the newest */
    /*
     * Unless NULL, hears of changes in health, at a syslog priority: LOG_CRIT says what is about to
     * be given up at the user's word (safety rule 7). It never hears of names or keys.
     */
    void (*log)(int priority, const char *message);
};

#define VOLUME_OPTIONS_DEFAULT                                                                     \
    ((struct volume_options){.timeout = VOLUME_TIMEOUT_DEFAULT,                                    \
                             .cache = VOLUME_CACHE_DEFAULT,                                        \
                             .spill = VOLUME_SPILL_DEFAULT,                                        \
                             .window = VOLUME_WINDOW_DEFAULT})
