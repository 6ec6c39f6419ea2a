/* How long work reports to whoever asked for it, and is interrupted. */
#pragma once

#include "fs/volume/core/handle.h"

#include <stdbool.h>
#include <stdint.h>

/* `report` is called often, on the caller's thread, and returns false to interrupt. */
struct progress {
    bool (*report)(void *context, const char *stage, uint64_t done, uint64_t total);
    void *context;
};

/* Calls `progress`, which may be NULL. Waits. Returns -EINTR to stop, also if the volume closes. */
int progress_tell(struct volume *volume, const struct progress *progress, const char *stage,
                  uint64_t done, uint64_t total);
