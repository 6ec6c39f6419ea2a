#include "fs/cli/daemon.h"

#include "backend/spawner.h"
#include "fs/cli/detach.h"
#include "fs/cli/idle.h"
#include "fs/cli/mount_options.h"
#include "fs/cli/output.h"
#include "fs/mount/control.h"
#include "fs/mount/escape.h"
#include "fs/mount/session.h"
#include "util/io.h"

#include <fcntl.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <syslog.h>
#include <unistd.h>

struct daemon {
    struct target *target;
    const struct options *options;
    const char *mountpoint;
    atomic_int parent; /* the pipe on which it waits for the verdict, or -1 */
};

struct verdict {
    int error;
    struct errmsg why;
};

static void log_to_stderr(int priority, const char *message)
{
    if (priority <= LOG_INFO)
        output_error("%s", message);
}

/* Standard error leads nowhere once the mount works. Until then, the user should see warnings. */
static void log_to_syslog(int priority, const char *message)
{
    char *safe = escape_text(message, ESCAPE_TERMINAL);
    syslog(priority, "%s", safe);
    free(safe);
    if (priority <= LOG_WARNING)
        output_warning("%s", message);
}

static void log_event(const struct daemon *daemon, int priority, const char *event)
{
    struct errmsg line;
    errmsg_write(&line, "%s: %s", daemon->mountpoint, event);
    (daemon->options->foreground ? log_to_stderr : log_to_syslog)(priority, line.text);
}

/* The streams go first: whoever reads them waits for their end, not for the parent's. */
static void tell_parent(struct daemon *daemon, const struct verdict *verdict)
{
    int parent = atomic_exchange(&daemon->parent, -1);
    if (parent < 0)
        return;

    int null = open("/dev/null", O_RDWR | O_CLOEXEC);
    for (int fd = STDIN_FILENO; null >= 0 && fd <= STDERR_FILENO; fd++)
        dup2(null, fd);
    if (null >= 0)
        close(null);
    io_write(parent, verdict, sizeof *verdict);
    close(parent);
}

/*
 * Only now does a daemon leave its caller's process group. autofs knows its mounter by that group,
 * and makes anyone else who touches the mount point wait for the mount.
 */
static void on_ready(void *context)
{
    const struct daemon *daemon = context;

    if (!daemon->options->foreground)
        setsid();
    tell_parent(context, &(struct verdict){0});
    log_event(context, LOG_INFO, "mounted");
}

/* From the moment of the mount, a signal must wait for session_run, or it leaves a dead mount. */
static void hold_signals(void)
{
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGHUP);
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
}

static int serve_mount(struct daemon *daemon, struct volume *volume, struct control *control,
                       struct errmsg *why)
{
    const struct options *options = daemon->options;
    const char *source = daemon->target->folder->path;
    struct session *session;
    struct idle *idle = NULL;

    int error = options->auto_unmount ? detach_after_death(daemon->mountpoint, why) : 0;
    if (error)
        return error;
    char *list = mount_options_for_fuse(options);
    hold_signals();
    error = session_mount(volume, source, daemon->mountpoint, list, &session, why);
    free(list);
    if (error)
        return error;
    if (options->idle)
        idle = idle_start(&(struct idle_mount){
            volume, session, control, source, daemon->mountpoint, options->idle,
            options->foreground ? log_to_stderr : log_to_syslog});
    error = session_run(session, on_ready, daemon, why);
    idle_stop(idle);
    session_close(session);
    return error;
}

/* The lock is freed before anyone is told, so that they can mount again at once. */
static int serve_volume(struct daemon *daemon, struct volume *volume, struct errmsg *why)
{
    struct control *control = NULL;
    struct errmsg closing = {""};

    int error = control_start(volume, daemon->target->folder, &control, why);
    if (!error) {
        error = serve_mount(daemon, volume, control, why);
        control_stop(control);
    }
    int closed = volume_close(volume, &closing);
    if (closed)
        error = errmsg_set(why, -EIO, "the last changes were not saved: %s", closing.text);
    folder_post(daemon->target->folder, "");
    target_clear(daemon->target);
    if (control)
        control_finish(control, error, why);
    return error;
}

static int serve_target(struct daemon *daemon, struct secret *secret, struct errmsg *why)
{
    struct volume_options settings = daemon->options->volume;
    struct volume *volume = NULL;

    settings.mounted = true;
    settings.cache_dir = daemon->target->cache_dir;
    settings.log = daemon->options->foreground ? log_to_stderr : log_to_syslog;
    signal(SIGPIPE, SIG_IGN);
    int error = chdir("/") == 0 ? 0 : errmsg_errno(why, "enter", "/");
    spawner_prepare(); /* after a failure, whoever needs it tries again and reports */
    if (!error)
        error =
            volume_open(daemon->target->folder, &settings, passphrase_to_try(secret), &volume, why);
    error = passphrase_tried(secret, error, why);
    if (!daemon->options->foreground)
        prctl(PR_SET_PDEATHSIG, 0);
    if (!error)
        error = serve_volume(daemon, volume, why);
    if (!error)
        log_event(daemon, LOG_INFO, "unmounted; everything is saved");
    return error;
}

/* An inherited descriptor could be a pipe that somebody reads to its end, or a script's lock. */
static void close_all_but(int a, int b)
{
    const unsigned low = (unsigned)MIN(a, b);
    const unsigned high = (unsigned)MAX(a, b);
    close_range(STDERR_FILENO + 1, low - 1, 0);
    close_range(low + 1, high - 1, 0);
    close_range(high + 1, ~0U, 0);
}

static int be_child(struct daemon *daemon, struct secret *secret, struct errmsg *why)
{
    struct verdict verdict = {0};
    sigset_t none;

    /* What the caller chose to ignore or block is no concern of a daemon. */
    signal(SIGTERM, SIG_DFL);
    signal(SIGINT, SIG_DFL);
    signal(SIGHUP, SIG_DFL);
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);

    /* Until the volume is open, we end when the parent does. */
    prctl(PR_SET_PDEATHSIG, SIGTERM);
    const struct folder *folder = daemon->target->folder;
    close_all_but(daemon->parent, MAX(MAX(folder->lock, folder->shared_lock), STDERR_FILENO));
    openlog("mpirfs", LOG_PID, LOG_DAEMON);

    verdict.error = serve_target(daemon, secret, &verdict.why);
    target_clear(daemon->target);
    if (!verdict.error && daemon->parent >= 0)
        verdict.error = errmsg_set(&verdict.why, -EINTR, "the mount ended before it was ready");
    tell_parent(daemon, &verdict);
    if (verdict.error)
        log_event(daemon, LOG_ERR, verdict.why.text);
    *why = verdict.why;
    return verdict.error;
}

static int await_child(pid_t child, int pipe, struct errmsg *why)
{
    struct verdict verdict;
    int status = 0;

    bool heard = io_read(pipe, &verdict, sizeof verdict) == sizeof verdict;
    if (heard && !verdict.error)
        return 0;
    waitpid(child, &status, 0);
    if (heard)
        return errmsg_set(why, verdict.error, "%s", verdict.why.text);
    return errmsg_set(why, -EIO,
                      "the daemon ended before the mount was ready (%s); try again with -f",
                      WIFSIGNALED(status) ? strsignal(WTERMSIG(status)) : "it gave no reason");
}

int daemon_run(struct target *target, const struct options *options, const char *mountpoint,
               struct secret *secret, struct errmsg *why)
{
    struct daemon daemon = {target, options, mountpoint, -1};
    int ends[2];

    if (options->foreground)
        return serve_target(&daemon, secret, why);
    if (pipe2(ends, O_CLOEXEC) != 0)
        return errmsg_errno(why, "start", "the daemon");
    fflush(NULL);
    pid_t child = fork();
    if (child == 0) {
        close(ends[0]);
        daemon.parent = ends[1];
        return be_child(&daemon, secret, why);
    }

    int error = child < 0 ? errmsg_errno(why, "start", "the daemon") : 0;
    passphrase_wipe(secret);
    close(ends[1]);
    folder_unlock(target->folder); /* it is the child's now, and ours only to let go of */
    if (!error)
        error = await_child(child, ends[0], why);
    close(ends[0]);
    return error;
}
