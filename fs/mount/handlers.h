/*
 * What the handlers of the kernel's requests share. Each replies exactly once. The kernel waits for
 * every request that we have read, so a reply fails only when the whole connection is gone, and
 * nothing needs undoing then.
 */
#pragma once

#include "fs/mount/readahead.h"
#include "fs/volume/files/tree.h"
#include "fs/volume/volume.h"

#include <fuse_lowlevel.h>
#include <stdatomic.h>
#include <sys/queue.h>

/* The volume changes only through this mount, so what the kernel has cached never goes stale. */
#define CACHE_SECONDS (365.0 * 24 * 3600)

/* Reads that may wait for a round at once, each on a thread. */
enum {
    READERS_MAX = 128
};

struct session {
    struct volume *volume;
    struct fuse_session *fuse;
    bool dirsync;    /* changes to directories are durable at once */
    bool owner_only; /* allow_root: the kernel lets everyone in, and libfuse turns others away */
    /* These three are final before other threads start. */
    bool greeted;
    bool opens_directories; /* the kernel is to send opendir */
    struct stalls *stalls;

    _Atomic int64_t used_at;

    pthread_mutex_t modes; /* held from reading an inode's mode and ACL to changing them */

    pthread_mutex_t lock; /* guards the rest */
    LIST_HEAD(, handle) handles;
    unsigned readers;
    STAILQ_HEAD(, reading) backlog; /* empty unless there are READERS_MAX readers */
};

/* Each adds its handlers. */
void names_install(struct fuse_lowlevel_ops *ops);
void attributes_install(struct fuse_lowlevel_ops *ops);
void contents_install(struct fuse_lowlevel_ops *ops);

/* Makes and holds an inode for the caller, under the umask or the parent's default ACL. */
int names_make(fuse_req_t req, fuse_ino_t parent, const char *name, struct tree_seed seed,
               struct stat *status);

/* Tells an open file's read-ahead of a read. Call it while nothing can have answered that read. */
void contents_note_read(uint64_t handle, uint64_t offset, size_t size);

/* Frees the open files that the kernel never released. No handler may be running. */
void contents_close(struct session *session);

static inline struct session *session_of(fuse_req_t req)
{
    return fuse_req_userdata(req);
}

static inline struct volume *volume_of(fuse_req_t req)
{
    return session_of(req)->volume;
}

/* Takes 0 or a negative errno. To a program, corruption and missing backends are I/O errors. */
static inline void reply_result(fuse_req_t req, int error)
{
    fuse_reply_err(req, error == -EBADMSG || error == -ENOLINK ? EIO : -error);
}

static inline struct fuse_entry_param entry_of(const struct stat *status)
{
    return (struct fuse_entry_param){.ino = status->st_ino,
                                     .attr = *status,
                                     .attr_timeout = CACHE_SECONDS,
                                     .entry_timeout = CACHE_SECONDS};
}
