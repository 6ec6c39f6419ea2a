#include "fs/cli/command.h"
#include "fs/cli/detach.h"
#include "fs/cli/mounts.h"
#include "fs/cli/output.h"
#include "fs/cli/target.h"
#include "util/path.h"
#include "util/thread.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    NOTICE_PATIENCE = 15000 /* milliseconds for the daemon to see the unmount */
};

/* `context` is the time by which the daemon must have started to close the volume. */
static bool still_expected(void *context, const char *stage, uint64_t done, uint64_t total)
{
    int64_t *due = context;
    (void)done;
    (void)total;
    if (stage)
        *due = CLOCK_NEVER;
    return clock_now() < *due;
}

static int unsaved(const char *point, struct errmsg *why)
{
    return errmsg_set(
        why, -EIO,
        "%s stays mounted, because its changes cannot be saved: %s; put that right and "
        "try again, or lose them with fusermount3 -u",
        point, why->text);
}

/* With another mount of the same volume, such as a bind mount, the daemon has to go on. */
static int await_daemon(struct control_client *daemon, const struct mounts_entry *entry,
                        struct errmsg *why)
{
    int64_t due = clock_now() + NOTICE_PATIENCE;
    struct mounts mounts;

    mounts_load(&mounts);
    const struct mounts_entry *other = mounts_on(&mounts, entry->device);
    int error = other && strcmp(other->source, entry->source) == 0 && !mounts_is_dead(other->point)
                    ? errmsg_set(why, -EBUSY,
                                 "%s is unmounted and saved, but the volume is still mounted at %s",
                                 entry->point, other->point)
                    : control_client_await(daemon, &(struct progress){still_expected, &due}, why);
    mounts_clear(&mounts);
    if (error == -EINTR)
        return errmsg_set(why, -EBUSY,
                          "%s is unmounted and saved, but another mount namespace still has the "
                          "volume; 'kill %d' closes it cleanly",
                          entry->point, (int)control_client_pid(daemon));
    return error;
}

static int unmount_with(struct control_client *daemon, const struct mounts_entry *entry,
                        struct errmsg *why)
{
    json_t *request = control_job_plain("umount");
    json_t *report;

    int error = control_client_call(daemon, request, NULL, &report, why);
    json_decref(request);
    json_decref(report);
    if (error)
        return error == -ECONNRESET ? error : unsaved(entry->point, why);
    error = detach_mount(entry->point, false, why);
    return error ? error : await_daemon(daemon, entry, why);
}

/*
 * The VOLUME folder has gone, or the daemon is in another network namespace. fsync still commits.
 */
static int unmount_alone(const char *point, struct errmsg *why)
{
    int fd = open(point, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return errmsg_errno(why, "open", point);
    int error = fsync(fd) == 0 ? 0 : errmsg_errno(why, "sync", point);
    close(fd);
    if (error)
        return unsaved(point, why);
    error = detach_mount(point, false, why);
    if (!error)
        output_warning("%s is unmounted and saved, but its daemon could not be reached, and may "
                       "take a moment to end",
                       point);
    return error;
}

static int unmount(const struct mounts_entry *entry, int64_t timeout, struct errmsg *why)
{
    struct control_client *daemon = NULL;
    struct folder *folder;
    int error = -ESRCH;

    if (folder_open(entry->source, &folder, NULL) == 0)
        error = control_client_open(folder, timeout, &daemon, why);
    else
        folder = NULL;

    /* A daemon that does not greet us would not answer statfs either. */
    if (error != -ETIMEDOUT && mounts_is_dead(entry->point)) {
        error = detach_mount(entry->point, true, why);
        if (!error)
            output_warning("cleared the dead mount at %s; the volume is as of its last commit",
                           entry->point);
    } else if (error == -ESRCH) {
        error = unmount_alone(entry->point, why);
    } else if (!error) {
        error = unmount_with(daemon, entry, why);
    }
    if (!error && folder && !daemon)
        target_await_closing(folder);
    control_client_close(daemon);
    folder_close(folder);
    return error;
}

static int run(const struct options *options, struct errmsg *why)
{
    char *path = path_resolve(options->operands.items[0]);
    struct mounts mounts;

    mounts_load(&mounts);
    const struct mounts_entry *entry = mounts_at(&mounts, path);
    if (!entry)
        entry = mounts_of(&mounts, path);
    int error =
        chdir("/") == 0 ? 0 : errmsg_errno(why, "enter", "/"); /* or we might keep it busy */
    const bool spared = options->dead && !(entry && mounts_is_dead(entry->point));
    if (!error && !spared)
        error = entry
                    ? unmount(entry, options->volume.timeout, why)
                    : errmsg_set(why, -ENOMEDIUM,
                                 "no volume is mounted at %s; 'findmnt -t fuse.mpirfs' lists those "
                                 "that are",
                                 path);
    mounts_clear(&mounts);
    free(path);
    return error;
}

const struct command command_umount = {
    .name = "umount",
    .operands = "MOUNTPOINT",
    .least = 1,
    .most = 1,
    .flags = FLAG(DEAD) | FLAG(TIMEOUT),
    .summary = "Save everything and unmount",
    .details = "Returns once all is durable and the volume is free. If changes cannot be saved,\n"
               "the mount stays. Also clears a dead mount, and takes VOLUME too.\n",
    .example = "  mpirfs umount ~/files\n",
    .run = run,
};
