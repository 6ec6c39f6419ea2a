/* The volume that a command is about, mounted or not. */
#pragma once

#include "fs/cli/options.h"
#include "fs/mount/control_client.h"

struct target {
    const char *name; /* as it was typed */
    struct folder *folder;
    char *mountpoint;              /* NULL unless the mount table shows it */
    struct control_client *daemon; /* NULL unless one answers */
    char *cache_dir;               /* NULL unless the volume is to keep what it reads there */
};

/*
 * `name` is a VOLUME or a MOUNTPOINT. Waits for a daemon that is closing the volume. Release the
 * target with target_clear, after a failure too.
 */
int target_find(const char *name, struct target *target, struct errmsg *why);

/* As target_find, and then connects to the daemon, if there is one. */
int target_reach(const char *name, int64_t timeout, struct target *target, struct errmsg *why);

enum target_use {
    TARGET_WRITE,
    TARGET_READ,  /* alone, unless the folder cannot be written */
    TARGET_SHARE, /* beside other readers, and with nothing noted in the folder */
};

/* -EBUSY, saying where it is mounted. */
int target_lock(struct target *target, enum target_use use, struct errmsg *why);

/* The target is locked. Gets the passphrase and opens the volume. */
int target_open(struct target *target, const struct options *options, bool read_only,
                struct volume **volume, struct errmsg *why);

/* Finds it, and opens it read-only beside other readers. Clear the target after a failure too. */
int target_read(const char *name, const struct options *options, struct target *target,
                struct volume **volume, struct errmsg *why);

/* Likewise to read the contents of files, with the cache folder. */
int target_extract(const char *name, const struct options *options, struct target *target,
                   struct volume **volume, struct errmsg *why);

/*
 * Has the daemon run the request, or else opens the volume for it. Shows progress, and can be
 * interrupted. Releases `request`.
 */
int target_run(struct target *target, const struct options *options, json_t *request,
               json_t **report, struct errmsg *why);

/* What keyless_status sees. With a `refusal` from volume_open, the state is "unavailable". */
json_t *target_status(struct target *target, const struct options *options,
                      const struct errmsg *refusal);

void target_clear(struct target *target);

/* Whether it is a VOLUME folder that can be read. */
bool target_is_volume(const char *path);

/* Waits while a daemon that has lost its mount still holds the lock. Returns whether one did. */
bool target_await_closing(const struct folder *folder);

/* Refuses a backend that the mount would hide, or that would hold the mount. */
int target_check_backend(const char *location, const char *mountpoint, struct errmsg *why);

/* -ENOTCONN, with the cure. */
int target_dead_mount(const char *mountpoint, struct errmsg *why);
