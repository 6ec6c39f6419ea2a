/* Requests about open files. Locks are left to the kernel, which sees every user of the volume. */
#include "fs/mount/modes.h"
#include "util/mem.h"

#include <limits.h>
#include <stdlib.h>
#include <string.h>

struct handle {
    LIST_ENTRY(handle) link; /* guarded by the session's lock */
    struct readahead ahead;
};

struct reading {
    STAILQ_ENTRY(reading) link; /* guarded by the session's lock */
    fuse_req_t req;
    uint64_t ino, offset;
    size_t size;
};

static struct handle *handle_of(uint64_t number)
{
    return (struct handle *)(uintptr_t)number; /* NOLINT(performance-no-int-to-ptr) */
}

static void handle_open(struct session *session, const struct stat *status,
                        struct fuse_file_info *file)
{
    struct handle *handle = mem_zeroed(1, sizeof *handle);

    readahead_open(&handle->ahead, session->volume, status->st_ino, (uint64_t)status->st_size,
                   file->flags);
    pthread_mutex_lock(&session->lock);
    LIST_INSERT_HEAD(&session->handles, handle, link);
    pthread_mutex_unlock(&session->lock);
    file->fh = (uintptr_t)handle;
    file->keep_cache = true;
    file->noflush = true; /* every write has reached us before it returns */
}

static void handle_close(struct session *session, struct handle *handle)
{
    pthread_mutex_lock(&session->lock);
    LIST_REMOVE(handle, link);
    pthread_mutex_unlock(&session->lock);
    readahead_close(&handle->ahead);
    free(handle);
}

void contents_close(struct session *session)
{
    for (struct handle *handle = LIST_FIRST(&session->handles), *next; handle; handle = next) {
        next = LIST_NEXT(handle, link);
        handle_close(session, handle);
    }
}

static void on_open(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *file)
{
    struct stat status;
    int error = (file->flags & O_ACCMODE) == O_RDONLY
                    ? tree_stat(volume_of(req), ino, &status)
                    : tree_open_to_write(volume_of(req), ino, &status);

    if (error) {
        reply_result(req, error);
        return;
    }
    handle_open(session_of(req), &status, file);
    fuse_reply_open(req, file);
}

static void on_create(fuse_req_t req, fuse_ino_t parent, const char *name, mode_t mode,
                      struct fuse_file_info *file)
{
    struct stat status;
    int error = names_make(req, parent, name, (struct tree_seed){.mode = mode}, &status);

    if (error) {
        reply_result(req, error);
        return;
    }
    struct fuse_entry_param entry = entry_of(&status);
    handle_open(session_of(req), &status, file);
    fuse_reply_create(req, &entry, file);
}

static void on_release(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *file)
{
    if ((file->flags & O_ACCMODE) != O_RDONLY)
        file_settle(volume_of(req), ino);
    handle_close(session_of(req), handle_of(file->fh));
    reply_result(req, 0);
}

/* A reply is one writev, and its header takes one of the parts. */
static void reply_data(fuse_req_t req, const struct file_data *data)
{
    if (data->count == 0) {
        fuse_reply_buf(req, NULL, 0);
    } else if (data->count < IOV_MAX) {
        fuse_reply_iov(req, data->parts, (int)data->count);
    } else {
        char *whole = mem_aligned(data->size);
        char *at = whole;
        for (size_t i = 0; i < data->count; i++)
            at = mempcpy(at, data->parts[i].iov_base, data->parts[i].iov_len);
        fuse_reply_buf(req, whole, data->size);
        free(whole);
    }
}

static void serve(struct volume *volume, const struct reading *reading)
{
    struct file_data data;
    int error = file_read(volume, reading->ino, reading->offset, reading->size, &data);

    if (error) {
        reply_result(reading->req, error);
        return;
    }
    reply_data(reading->req, &data);
    file_data_clear(&data);
}

void contents_note_read(uint64_t handle, uint64_t offset, size_t size)
{
    readahead_read(&handle_of(handle)->ahead, offset, size);
}

/*
 * Reads past the limit wait in the backlog, without a thread, so that threads remain for requests
 * that need no round. Those that an open or a stream foresaw still share the next round.
 */
static void on_read(fuse_req_t req, fuse_ino_t ino, size_t size, off_t offset,
                    struct fuse_file_info *file)
{
    (void)file; /* the read may have been interrupted, and the file released */
    struct session *session = session_of(req);
    struct reading *reading = mem_zeroed(1, sizeof *reading);

    *reading = (struct reading){.req = req, .ino = ino, .offset = (uint64_t)offset, .size = size};

    pthread_mutex_lock(&session->lock);
    STAILQ_INSERT_TAIL(&session->backlog, reading, link);
    while (session->readers < READERS_MAX && (reading = STAILQ_FIRST(&session->backlog))) {
        STAILQ_REMOVE_HEAD(&session->backlog, link);
        session->readers++;
        pthread_mutex_unlock(&session->lock);
        serve(session->volume, reading);
        free(reading);
        pthread_mutex_lock(&session->lock);
        session->readers--;
    }
    pthread_mutex_unlock(&session->lock);
}

/*
 * The offset is right under O_APPEND too: the kernel knows the size and holds the inode's lock, and
 * it is where the kernel has put these bytes in its own cache.
 */
static void on_write(fuse_req_t req, fuse_ino_t ino, const char *bytes, size_t size, off_t offset,
                     struct fuse_file_info *file)
{
    int error;

    if (file->writepage)
        error = file_write_back(volume_of(req), ino, (uint64_t)offset, bytes, size);
    else if (!(error = modes_before_write(req, ino)))
        error = file_write(volume_of(req), ino, (uint64_t)offset, bytes, size);
    if (error)
        reply_result(req, error);
    else
        fuse_reply_write(req, size);
}

static void on_fsync(fuse_req_t req, fuse_ino_t ino, int data_only, struct fuse_file_info *file)
{
    (void)ino, (void)data_only, (void)file;
    reply_result(req, volume_sync(volume_of(req), NULL));
}

static void on_fallocate(fuse_req_t req, fuse_ino_t ino, int mode, off_t offset, off_t length,
                         struct fuse_file_info *file)
{
    (void)file;
    int error = modes_before_write(req, ino);

    if (!error)
        error = file_allocate(volume_of(req), ino, mode, (uint64_t)offset, (uint64_t)length);
    reply_result(req, error);
}

static void on_lseek(fuse_req_t req, fuse_ino_t ino, off_t offset, int whence,
                     struct fuse_file_info *file)
{
    (void)file;
    int64_t found = offset < 0 ? -ENXIO : file_seek(volume_of(req), ino, (uint64_t)offset, whence);

    if (found < 0)
        reply_result(req, (int)found);
    else
        fuse_reply_lseek(req, found);
}

void contents_install(struct fuse_lowlevel_ops *ops)
{
    ops->open = on_open;
    ops->create = on_create;
    ops->release = on_release;
    ops->read = on_read;
    ops->write = on_write;
    ops->fsync = on_fsync;
    ops->fsyncdir = on_fsync;
    ops->fallocate = on_fallocate;
    ops->lseek = on_lseek;
}
