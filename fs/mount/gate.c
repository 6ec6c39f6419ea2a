#include "fs/mount/gate.h"

#include "fs/mount/handlers.h"
#include "fs/mount/stall.h"
#include "util/thread.h"

#include <unistd.h>

/*
 * A change cannot be interrupted once it has begun, since the caller would be told that it failed.
 * So it does its waiting first. Returns whether the request still has to be handled.
 */
static bool await_backends(struct session *session, const struct fuse_in_header *header,
                           bool growing)
{
    if (session->owner_only && header->uid != 0 && header->uid != getuid())
        return true; /* libfuse will refuse it, unless the file was opened by one who may */
    stalls_watch(session->stalls, header, false);
    const int error = volume_await_change(session->volume, growing);
    if (stalls_forget(session->stalls, header->unique))
        return false;
    if (error != -EROFS)
        return true;

    /* The handler would only wait for the same backends again. */
    const struct fuse_out_header reply = {sizeof reply, error, header->unique};
    return write(fuse_session_fd(session->fuse), &reply, sizeof reply) < 0;
}

static bool prepare(struct session *session, const struct fuse_in_header *header)
{
    const struct fuse_read_in *reading = (const void *)(header + 1);
    const struct fuse_write_in *writing = (const void *)(header + 1);

    switch (header->opcode) {
    case FUSE_READ:
        contents_note_read(reading->fh, reading->offset, reading->size);
        stalls_watch(session->stalls, header, !(reading->flags & O_DIRECT));
        return true;
    case FUSE_FSYNC:
    case FUSE_FSYNCDIR:
        stalls_watch(session->stalls, header, false);
        return true;
    case FUSE_WRITE: /* the kernel would drop a dirty page that we refused */
        return writing->write_flags & FUSE_WRITE_CACHE || await_backends(session, header, true);
    case FUSE_CREATE:
    case FUSE_MKNOD:
    case FUSE_MKDIR:
    case FUSE_SYMLINK:
    case FUSE_LINK:
    case FUSE_SETXATTR:
    case FUSE_FALLOCATE:
        return await_backends(session, header, true);
    case FUSE_SETATTR:
    case FUSE_UNLINK:
    case FUSE_RMDIR:
    case FUSE_RENAME:
    case FUSE_RENAME2:
    case FUSE_REMOVEXATTR:
        return await_backends(session, header, false);
    default:
        return true;
    }
}

/* Desktops and monitors look at every mount's root and free space, and the kernel tidies up. */
static bool is_use(const struct fuse_in_header *header)
{
    const uint32_t opcode = header->opcode;
    return opcode != FUSE_STATFS && opcode != FUSE_FORGET && opcode != FUSE_BATCH_FORGET &&
           !(opcode == FUSE_GETATTR && header->nodeid == FUSE_ROOT_ID);
}

void gate_pass(void *context, const struct fuse_buf *request)
{
    struct session *session = context;
    const struct fuse_in_header *header = request->mem;

    if (is_use(header))
        session->used_at = clock_now();
    if (prepare(session, header))
        fuse_session_process_buf(session->fuse, request);
}
