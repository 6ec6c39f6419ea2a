/* A volume, served to the kernel through FUSE. */
#pragma once

#include "fs/volume/volume.h"

struct session;

/*
 * Mounts at the resolved path `mountpoint`. `source` is what the mount table shows, under the type
 * fuse.mpirfs. `options` is a comma-separated list for libfuse, or empty; -EDOM if it refuses one.
 */
int session_mount(struct volume *volume, const char *source, const char *mountpoint,
                  const char *options, struct session **mounted, struct errmsg *why);

/*
 * Serves until it is unmounted, or until SIGTERM, SIGINT or SIGHUP. Calls `ready` once, when the
 * kernel has finished its handshake. Other threads must have those signals blocked, and they stay
 * blocked in this one, so that a second signal cannot cut the last commit short.
 */
int session_run(struct session *session, void (*ready)(void *context), void *context,
                struct errmsg *why);

/* Call before session_run, if session_last_use is to be asked. */
void session_track_use(struct session *session);

/* When a program last used the mount, by clock_now; now, while a file is open. For any thread. */
int64_t session_last_use(struct session *session);

/* Unmounts, if that has not happened, and frees the session. The volume stays open. */
void session_close(struct session *session);
