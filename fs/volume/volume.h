/*
 * An open volume. It runs threads of its own, so a process forks first and opens it afterwards. All
 * functions that take one, here and in tree.h, file.h, xattr.h, status.h and upkeep.h, may be
 * called from any number of threads.
 */
#pragma once

#include "backend/location.h"
#include "fs/volume/core/handle.h"

#include <sys/statvfs.h>

/*
 * Writes nothing to the backends, unless a rollback is accepted or a history is named. `folder` is
 * locked, and it and the options' strings outlive the volume. Fails with -EKEYREJECTED, -EBUSY
 * (another client has the backends), -ENOLINK (fewer than k), -ESTALE (a rollback), -EXDEV (a fork
 * that nothing decides), ...
 */
int volume_open(struct folder *folder, const struct volume_options *options,
                struct passphrase passphrase, struct volume **result, struct errmsg *why);

/*
 * Returns once, by all that we know, a quorum holds every earlier change. Fails with -ENOSPC or
 * -EIO. `why` may be NULL.
 */
int volume_sync(struct volume *volume, struct errmsg *why);

/* Likewise, but first looks at what the backends hold: for when our copy is about to go. */
int volume_save(struct volume *volume, struct errmsg *why);

/* Whether a user has made a change that no sync has covered yet. It asks no backend. */
bool volume_has_unsynced(struct volume *volume);

/* Saves, and frees the volume even if that fails. No other call may be running. */
int volume_close(struct volume *volume, struct errmsg *why);

/*
 * Does the waiting for backends that a change would do now, and changes no file. `growing` is for
 * one that needs space. Fails with -EROFS or -ENOSPC.
 */
int volume_await_change(struct volume *volume, bool growing);

/* Whether its options say so. */
bool volume_is_read_only(const struct volume *volume);

/* From figures at hand: it asks no backend. */
void volume_statfs(struct volume *volume, struct statvfs *space);
