/* The mount option idle=SECONDS. */
#pragma once

#include "fs/mount/control.h"
#include "fs/mount/session.h"

/* What it points to outlives the timer. */
struct idle_mount {
    struct volume *volume;
    struct session *session;
    struct control *control;
    const char *source, *point;
    int64_t limit; /* milliseconds */
    void (*log)(int priority, const char *message);
};

struct idle;

/*
 * Call before session_run. Saves and unmounts once nothing has used the mount for that long. A
 * mount that is busy, or whose changes cannot be saved, stays, and is tried again as much later.
 */
struct idle *idle_start(const struct idle_mount *mount);

/* Accepts NULL. */
void idle_stop(struct idle *idle);
