/*
 * An open volume. It runs threads of its own, so a process forks first and opens it afterwards. All
 * functions that take one, here and in tree.h, file.h, xattr.h, status.h and upkeep.h, may be
 * called from any number of threads.
 */
#pragma once

#include "backend/location.h"
#include "fs/volume/folder.h"

#include <sys/statvfs.h>

struct volume;

enum {
    VOLUME_CACHE_DEFAULT = 256 << 20,
    VOLUME_WINDOW_DEFAULT = 50,
    VOLUME_TIMEOUT_DEFAULT = 30000
};

/* Times are in milliseconds. */
struct volume_options {
    struct transport transport; /* where NULL, what the configuration says */
    int64_t timeout;
    size_t cache; /* raised to what the lowest rung needs */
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
                             .window = VOLUME_WINDOW_DEFAULT})

struct passphrase {
    const char *bytes;
    size_t size;
    const struct passphrase *otherwise; /* another spelling to try in opening, or NULL */
};

/*
 * Writes nothing to the backends, unless a rollback is accepted or a history is named. `folder` is
 * locked, and it and the options' strings outlive the volume. Fails with -EKEYREJECTED, -EBUSY
 * (another client has the backends), -ENOLINK (fewer than k), -ESTALE (a rollback), -EXDEV (a fork
 * that nothing decides), ...
 */
int volume_open(struct folder *folder, const struct volume_options *options,
                struct passphrase passphrase, struct volume **result, struct why *why);

/*
 * Returns once, by all that we know, a quorum holds every earlier change. Fails with -ENOSPC or
 * -EIO. `why` may be NULL.
 */
int volume_sync(struct volume *volume, struct why *why);

/* Likewise, but first looks at what the backends hold: for when our copy is about to go. */
int volume_save(struct volume *volume, struct why *why);

/* Saves, and frees the volume even if that fails. No other call may be running. */
int volume_close(struct volume *volume, struct why *why);

/*
 * Does the waiting for backends that a change would do now, and changes no file. `growing` is for
 * one that needs space. Fails with -EROFS or -ENOSPC.
 */
int volume_await_change(struct volume *volume, bool growing);

/* Whether its options say so. */
bool volume_is_read_only(const struct volume *volume);

/* From figures at hand: it asks no backend. */
void volume_statfs(struct volume *volume, struct statvfs *space);
