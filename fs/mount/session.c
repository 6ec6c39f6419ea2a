#include "fs/mount/session.h"

#include "fs/mount/gate.h"
#include "fs/mount/handlers.h"
#include "fs/mount/loop.h"
#include "fs/mount/stall.h"
#include "util/mem.h"
#include "util/thread.h"

#include <linux/fuse.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/signalfd.h>
#include <unistd.h>

enum {
    THREADS_MAX = READERS_MAX + 64
};

/*
 * docs/programs.md lists the duty that each capability brings. These are left out on purpose:
 *
 * - WRITEBACK_CACHE: the kernel would read a page in order to change part of it, and an overwrite
 *   must cause no round.
 * - AUTO_INVAL_DATA: each change came through the cached pages, so they are never stale.
 * - ATOMIC_O_TRUNC: the kernel makes its last checks of an open only after our reply, so one that
 * it refuses, as of a running program, would have emptied the file.
 * - ASYNC_DIO: the kernel keeps pages that were read during a queued direct write. We cannot drop
 *   them in its place, as the writer may hold one of them locked.
 */
static void on_init(void *context, struct fuse_conn_info *connection)
{
    struct session *session = context;

    connection->want =
        connection->capable &
        (FUSE_CAP_ASYNC_READ | FUSE_CAP_DONT_MASK | FUSE_CAP_POSIX_ACL | FUSE_CAP_READDIRPLUS |
         FUSE_CAP_PARALLEL_DIROPS | FUSE_CAP_CACHE_SYMLINKS | FUSE_CAP_EXPLICIT_INVAL_DATA);
    if (connection->max_write > FILE_IO_MAX)
        connection->max_write = FILE_IO_MAX; /* this bounds reads too */
    /* Releases are background requests as well, and must not queue behind reads. */
    connection->max_background = connection->congestion_threshold = 2 * READERS_MAX;
    session->opens_directories |= !(connection->capable & FUSE_CAP_NO_OPENDIR_SUPPORT);
}

/*
 * libfuse 3.14 cannot ask for two things, so they are added to its reply to the handshake. A kernel
 * ignores what it does not know.
 *
 * - Parallel lookups in one directory: libfuse accepts the wish, and does not pass it on.
 * - We drop set-ID bits ourselves (modes.h). That spares a getattr before each chown, and a
 *   getxattr of security.capability before each write but the first. The kernel still removes that
 *   attribute itself.
 */
static ssize_t device_write(int device, struct iovec *parts, int count, void *context)
{
    const struct session *session = context;
    const struct fuse_out_header *header = parts[0].iov_base;

    if (!session->greeted && count == 2 && parts[1].iov_len == sizeof(struct fuse_init_out)) {
        struct fuse_init_out *reply = parts[1].iov_base;
        reply->flags |= FUSE_PARALLEL_DIROPS | FUSE_HANDLE_KILLPRIV_V2;
    }
    if (session->stalls && header->unique && stalls_forget(session->stalls, header->unique))
        return header->len;
    return writev(device, parts, count);
}

static ssize_t device_read(int device, void *bytes, size_t size, void *context)
{
    (void)context;
    return read(device, bytes, size);
}

/* libfuse's log has no context argument. */
static __thread struct errmsg *complaint;

__attribute__((format(printf, 2, 0))) static void hear(enum fuse_log_level level,
                                                       const char *format, va_list arguments)
{
    (void)level;
    if (!complaint) {
        vfprintf(stderr, format, arguments);
        return;
    }
    size_t used = strlen(complaint->text);
    vsnprintf(complaint->text + used, sizeof complaint->text - used, format, arguments);
}

static const char *first_line(struct errmsg *heard, const char *otherwise)
{
    static const char prefix[] = "fuse: ";
    char *text = heard->text;

    text[strcspn(text, "\n")] = '\0';
    if (strncmp(text, prefix, strlen(prefix)) == 0)
        text += strlen(prefix);
    return *text ? text : otherwise;
}

static bool has_option(const char *options, const char *name)
{
    char *list = mem_format(",%s,", options);
    char *item = mem_format(",%s,", name);
    bool found = strstr(list, item);

    free(item);
    free(list);
    return found;
}

static struct fuse_session *make_fuse(struct session *session, const char *source,
                                      const char *options)
{
    struct fuse_lowlevel_ops ops = {.init = on_init};
    names_install(&ops);
    attributes_install(&ops);
    contents_install(&ops);

    char *name = mem_format("fsname=%s", source);
    char *ours = mem_string("subtype=mpirfs,default_permissions");
    if (fuse_opt_add_opt_escaped(&ours, name) != 0)
        abort();
    char *words[] = {"mpirfs", "-o", ours, "-o", (char *)options, NULL};
    struct fuse_args arguments = FUSE_ARGS_INIT(*options ? 5 : 3, words);
    struct fuse_session *fuse = fuse_session_new(&arguments, &ops, sizeof ops, session);

    fuse_opt_free_args(&arguments);
    free(ours);
    free(name);
    return fuse;
}

int session_mount(struct volume *volume, const char *source, const char *mountpoint,
                  const char *options, struct session **mounted, struct errmsg *why)
{
    static const struct fuse_custom_io io = {.writev = device_write, .read = device_read};
    struct session *session = mem_zeroed(1, sizeof *session);
    struct errmsg heard = {""};
    int error = 0;

    session->volume = volume;
    session->dirsync = has_option(options, "dirsync") || has_option(options, "sync");
    session->owner_only = has_option(options, "allow_root");
    session->opens_directories = session->owner_only; /* libfuse checks the user there */
    session->used_at = clock_now();
    pthread_mutex_init(&session->modes, NULL);
    pthread_mutex_init(&session->lock, NULL);
    STAILQ_INIT(&session->backlog);

    complaint = &heard;
    fuse_set_log_func(hear);
    session->fuse = make_fuse(session, source, options);
    if (!session->fuse)
        error = errmsg_set(why, -EDOM, "bad mount options: %s", first_line(&heard, options));
    else if (fuse_session_mount(session->fuse, mountpoint) != 0 ||
             fuse_session_custom_io(session->fuse, &io, fuse_session_fd(session->fuse)) != 0)
        error = errmsg_set(why, -EIO, "cannot mount on %s: %s", mountpoint,
                           first_line(&heard, "fusermount3 failed"));
    complaint = NULL;

    if (error)
        session_close(session);
    else
        *mounted = session;
    return error;
}

/* The kernel's first request is waiting from the moment of the mount. */
static int greet(struct session *session, struct errmsg *why)
{
    struct fuse_buf request = {0};
    struct errmsg heard = {""};
    int size;

    complaint = &heard;
    do
        size = fuse_session_receive_buf(session->fuse, &request);
    while (size == -EINTR);
    if (size > 0)
        fuse_session_process_buf(session->fuse, &request);
    complaint = NULL;
    free(request.mem);
    session->greeted = true;
    if (size <= 0 || fuse_session_exited(session->fuse))
        return errmsg_set(why, -EPROTO, "the handshake with the kernel failed: %s",
                          first_line(&heard, "the mount is gone"));
    return 0;
}

static int catch_signals(void)
{
    struct sigaction hangup;
    sigset_t signals;

    sigemptyset(&signals);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGINT);
    /* A blocked signal is delivered even if it is ignored, which would defeat nohup. */
    if (sigaction(SIGHUP, NULL, &hangup) != 0 || hangup.sa_handler != SIG_IGN)
        sigaddset(&signals, SIGHUP);
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
    return signalfd(-1, &signals, SFD_CLOEXEC);
}

int session_run(struct session *session, void (*ready)(void *context), void *context,
                struct errmsg *why)
{
    int signals = catch_signals();
    if (signals < 0)
        return errmsg_errno(why, "watch for", "signals");

    int error = greet(session, why);
    if (!error) {
        struct loop *loop;
        session->stalls = stalls_start(fuse_session_fd(session->fuse));
        error = loop_start(session->fuse, THREADS_MAX, gate_pass, session, &loop);
        if (!error) {
            ready(context);
            error = loop_run(loop, signals);
        }
        if (error)
            errmsg_write(why, "cannot take requests from the kernel: %s", errmsg_reason(error));
    }
    close(signals);
    return error;
}

void session_track_use(struct session *session)
{
    session->opens_directories = true; /* or a listing that the kernel has cached would not show */
}

int64_t session_last_use(struct session *session)
{
    pthread_mutex_lock(&session->lock);
    const bool open_files = !LIST_EMPTY(&session->handles);
    pthread_mutex_unlock(&session->lock);
    return open_files ? clock_now() : session->used_at;
}

void session_close(struct session *session)
{
    stalls_stop(session->stalls);
    if (session->fuse) {
        fuse_session_unmount(session->fuse);
        fuse_session_destroy(session->fuse);
    }
    contents_close(session);
    pthread_mutex_destroy(&session->lock);
    pthread_mutex_destroy(&session->modes);
    free(session);
}
