#include "fs/cli/target.h"

#include "fs/cli/cache_dir.h"
#include "fs/cli/meter.h"
#include "fs/cli/mounts.h"
#include "fs/cli/output.h"
#include "fs/mount/control.h"
#include "fs/volume/keyless_status.h"
#include "util/mem.h"
#include "util/path.h"
#include "util/shell.h"
#include "util/thread.h"

#include <stdlib.h>
#include <string.h>

/* Milliseconds for a daemon to notice that it is unmounted, and then for its last commit. */
enum {
    NOTICE_PATIENCE = 3000,
    CLOSING_PATIENCE = 60000,
    POLL_INTERVAL = 10
};

static char *find_mountpoint(const struct folder *folder)
{
    struct mounts mounts;
    mounts_load(&mounts);
    const struct mounts_entry *entry = mounts_of(&mounts, folder->path);
    char *point = entry ? mem_string(entry->point) : NULL;
    mounts_clear(&mounts);
    return point;
}

bool target_await_closing(const struct folder *folder)
{
    const int64_t start = clock_now();
    char notice[FOLDER_NOTICE_SIZE];
    char *point = find_mountpoint(folder);
    int64_t patience = point ? 0 : NOTICE_PATIENCE;
    bool waited = false;

    free(point);
    while (folder_in_use(folder, notice) && (notice[0] || waited)) {
        bool closing = strcmp(notice, CONTROL_CLOSING) == 0;
        if (closing) /* it takes the notice down just before it lets go */
            patience = clock_now() - start + NOTICE_PATIENCE;
        if (clock_now() - start >= (closing ? CLOSING_PATIENCE : patience))
            break;
        clock_sleep_until(clock_now() + POLL_INTERVAL);
        waited = true;
    }
    return waited;
}

bool target_is_volume(const char *path)
{
    struct folder *folder;

    if (folder_open(path, &folder, NULL) != 0)
        return false;
    folder_close(folder);
    return true;
}

int target_dead_mount(const char *mountpoint, struct errmsg *why)
{
    char *quoted = shell_quote(mountpoint);
    errmsg_write(why, "%s is a dead mount: its daemon has ended; clear it with: mpirfs umount %s",
                 mountpoint, quoted);
    free(quoted);
    return -ENOTCONN;
}

static int open_folder(const char *path, struct target *target, struct errmsg *why)
{
    int error = folder_open(path, &target->folder, why);
    if (!error && target_await_closing(target->folder)) {
        folder_close(target->folder); /* it was read before that daemon's last commit */
        error = folder_open(path, &target->folder, why);
    }
    if (error)
        target->folder = NULL;
    return error;
}

int target_find(const char *name, struct target *target, struct errmsg *why)
{
    struct mounts mounts;
    char *resolved = path_resolve(name);

    *target = (struct target){.name = name};
    mounts_load(&mounts);
    const struct mounts_entry *entry = mounts_at(&mounts, resolved);
    int error = open_folder(entry ? entry->source : name, target, why);
    if (!error)
        target->mountpoint = entry ? mem_string(entry->point) : find_mountpoint(target->folder);
    mounts_clear(&mounts);
    free(resolved);
    return error;
}

/*
 * Any user can make a mount that names any folder, and a folder names a command to run. So a mount
 * point leads only to a daemon, never to opening the volume here.
 */
int target_reach(const char *name, int64_t timeout, struct target *target, struct errmsg *why)
{
    int error = target_find(name, target, why);
    if (error)
        return error;
    error = control_client_open(target->folder, timeout, &target->daemon, why);
    if (error && error != -ESRCH)
        return error;

    /* Only now, since a daemon that does not greet us would not answer statfs either. */
    char *resolved = path_resolve(name);
    if (strcmp(resolved, target->folder->path) == 0)
        error = 0;
    else if (mounts_is_dead(resolved))
        error = target_dead_mount(resolved, why);
    else if (error)
        errmsg_write(why, "no daemon answers for %s; name its volume, %s, instead", name,
                     target->folder->path);
    free(resolved);
    return error;
}

int target_lock(struct target *target, enum target_use use, struct errmsg *why)
{
    int error = use == TARGET_SHARE ? -EACCES : folder_lock(target->folder, why);
    if (use != TARGET_WRITE && (error == -EACCES || error == -EPERM))
        error = folder_lock_shared(target->folder, why);
    if (error != -EBUSY || !target->mountpoint)
        return error;

    char *quoted = shell_quote(target->mountpoint);
    errmsg_write(why, "%s is in use: it is already mounted at %s; free it with: mpirfs umount %s",
                 target->folder->path, target->mountpoint, quoted);
    free(quoted);
    return error;
}

int target_open(struct target *target, const struct options *options, bool read_only,
                struct volume **volume, struct errmsg *why)
{
    struct volume_options settings = options->volume;
    struct secret secret;

    settings.read_only = read_only;
    settings.cache_dir = target->cache_dir;
    int error = passphrase_get(options->passphrase, PASSPHRASE_OPEN, &secret, why);
    if (!error)
        error = volume_open(target->folder, &settings, passphrase_to_try(&secret), volume, why);
    return passphrase_tried(&secret, error, why);
}

static int find_and_share(const char *name, struct target *target, struct errmsg *why)
{
    const int error = target_find(name, target, why);
    return error ? error : target_lock(target, TARGET_SHARE, why);
}

int target_read(const char *name, const struct options *options, struct target *target,
                struct volume **volume, struct errmsg *why)
{
    const int error = find_and_share(name, target, why);
    return error ? error : target_open(target, options, true, volume, why);
}

int target_extract(const char *name, const struct options *options, struct target *target,
                   struct volume **volume, struct errmsg *why)
{
    int error = find_and_share(name, target, why);
    if (!error)
        error = cache_dir_prepare(target->folder, &options->volume, &target->cache_dir, why);
    return error ? error : target_open(target, options, true, volume, why);
}

static int run_here(struct target *target, const struct options *options, const json_t *request,
                    json_t **report, struct errmsg *why)
{
    struct volume *volume = NULL;
    struct meter meter;

    const bool checking = report_says(request, "command", "check");
    int error = target_lock(target, checking ? TARGET_READ : TARGET_WRITE, why);
    if (!error && report_says(request, "command", "compact"))
        error = cache_dir_prepare(target->folder, &options->volume, &target->cache_dir, why);
    if (!error)
        error = target_open(target, options, checking, &volume, why);
    if (error)
        return error;

    meter_start(&meter);
    error = control_job_run(volume, request, &meter.progress, report, why);
    meter_stop(&meter);

    struct errmsg closing = {""};
    int closed = volume_close(volume, &closing);
    if (closed && !error) {
        json_decref(*report);
        *report = NULL;
        return errmsg_set(why, closed, "%s", closing.text);
    }
    if (closed)
        output_error("%s", closing.text);
    return error;
}

int target_run(struct target *target, const struct options *options, json_t *request,
               json_t **report, struct errmsg *why)
{
    int error;

    *report = NULL;
    if (target->daemon && options->volume.history) {
        error = errmsg_set(why, -EBUSY, "%s is mounted; unmount it before you choose a history",
                           target->folder->path);
    } else if (target->daemon) {
        struct meter meter;
        meter_start(&meter);
        error = control_client_call(target->daemon, request, &meter.progress, report, why);
        meter_stop(&meter);
    } else {
        error = run_here(target, options, request, report, why);
    }
    if (error == -EINTR)
        errmsg_write(why, "interrupted; the work done so far is kept, so run the command again");
    json_decref(request);
    return error;
}

json_t *target_status(struct target *target, const struct options *options,
                      const struct errmsg *refusal)
{
    struct status *status = mem_zeroed(1, sizeof *status);
    keyless_status(target->folder, &options->volume, status);
    if (refusal) {
        status->state = VOLUME_UNAVAILABLE;
        status->detail = *refusal;
    }
    json_t *report = report_status(status, false);
    free(status);
    return report;
}

void target_clear(struct target *target)
{
    control_client_close(target->daemon);
    free(target->mountpoint);
    free(target->cache_dir);
    folder_close(target->folder);
    *target = (struct target){0};
}

/* Whether the way to an absolute path, links and all, leads through the mount point. */
static bool passes_through(const char *path, const char *mountpoint)
{
    char *prefix = mem_string(path);
    bool passes = false;

    for (char *end = strchr(prefix, '\0'); !passes && end; end = strrchr(prefix, '/')) {
        *end = '\0';
        char *resolved = path_resolve(*prefix ? prefix : "/");
        passes = path_within(resolved, mountpoint);
        free(resolved);
    }
    free(prefix);
    return passes;
}

int target_check_backend(const char *location, const char *mountpoint, struct errmsg *why)
{
    if (location_is_remote(location))
        return 0;
    if (passes_through(location, mountpoint))
        return errmsg_set(
            why, -EINVAL,
            "the backend %s is inside the mount point %s, so the volume would be stored "
            "in itself; keep the two apart",
            location, mountpoint);

    char *resolved = path_resolve(location);
    bool holds = path_within(mountpoint, resolved);
    free(resolved);
    if (holds)
        return errmsg_set(
            why, -EINVAL,
            "the mount point %s is inside the backend %s, which must hold only shares; "
            "keep the two apart",
            mountpoint, location);
    return 0;
}
