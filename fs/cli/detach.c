#include "fs/cli/detach.h"

#include "backend/spawner.h"
#include "util/io.h"
#include "util/path.h"
#include "util/thread.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    BUSY_PATIENCE = 300, /* milliseconds for the kernel to let go of closed files */
    POLL_INTERVAL = 30
};

/* fusermount3 sets no locale, so its words can be matched. */
static int run_fusermount(const char *point, bool lazy, struct errmsg *why)
{
    char *const command[] = {"fusermount3", lazy ? "-uz" : "-u", "--", (char *)point, NULL};
    char said[512] = "";
    int ends[2];
    int status = -1;
    pid_t pid;

    if (pipe2(ends, O_CLOEXEC) != 0)
        return errmsg_errno(why, "run", command[0]);
    int error = spawner_run(command, environ, (int[]){-1, -1, ends[1]}, &pid);
    close(ends[1]);
    if (!error)
        io_read(ends[0], said, sizeof said - 1);
    close(ends[0]);
    if (error)
        return errmsg_set(why, error, "cannot run fusermount3: %s; install fuse3",
                          errmsg_reason(error));

    if (waitpid(pid, &status, 0) == pid && status == 0)
        return 0;
    return errmsg_set(why, strstr(said, "resource busy") ? -EBUSY : -EPERM,
                      "cannot unmount %s, which only root and the user who mounted it may (%.*s)",
                      point, (int)strcspn(said, "\n"), said);
}

static int detach_once(const char *point, bool lazy, struct errmsg *why)
{
    if (umount2(point, UMOUNT_NOFOLLOW | (lazy ? MNT_DETACH : 0)) == 0)
        return 0;
    return errno == EPERM ? run_fusermount(point, lazy, why) : errmsg_errno(why, "unmount", point);
}

int detach_mount(const char *point, bool lazy, struct errmsg *why)
{
    const int64_t due = clock_now() + BUSY_PATIENCE;
    int error;

    while ((error = detach_once(point, lazy, why)) == -EBUSY && clock_now() < due)
        clock_sleep_until(clock_now() + POLL_INTERVAL);
    if (error == -EBUSY)
        errmsg_write(
            why,
            "%s is busy: a program has a file or its working directory there; 'fuser -vm' on "
            "it shows which",
            point);
    return error;
}

/* The shell waits for the end of a pipe that we never close. */
int detach_after_death(const char *point, struct errmsg *why)
{
    int ends[2];
    pid_t pid;

    if (pipe2(ends, O_CLOEXEC) != 0)
        return errmsg_errno(why, "arrange for", "auto_unmount");
    char *program = path_resolve("/proc/self/exe");
    char *const command[] = {
        "/bin/sh", "-c",          "read -r _; exec \"$0\" umount --dead -- \"$1\"",
        program,   (char *)point, NULL};
    int error = spawner_run(command, environ, (int[]){ends[0], -1, -1}, &pid);

    free(program);
    close(ends[0]);
    if (!error)
        return 0;
    close(ends[1]);
    return errmsg_set(why, error, "cannot run /bin/sh for auto_unmount: %s", errmsg_reason(error));
}
