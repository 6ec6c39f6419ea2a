#include "fs/cli/cache_dir.h"
#include "fs/cli/command.h"
#include "fs/cli/daemon.h"
#include "fs/cli/mounts.h"
#include "fs/cli/output.h"
#include "fs/cli/remount.h"
#include "util/path.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define DEVICE "/dev/fuse"

static int check_device(struct errmsg *why)
{
    struct stat status;
    int fd = open(DEVICE, O_RDWR | O_CLOEXEC);
    int error = fd < 0 ? -errno : 0;

    if (fd >= 0) {
        error = fstat(fd, &status) == 0 && S_ISCHR(status.st_mode) ? 0 : -ENODEV;
        close(fd);
    }
    if (!error)
        return 0;
    const char *cure = "run 'modprobe fuse' as root, or start the container with --device " DEVICE;
    if (error == -EACCES)
        cure = "as root, give it its usual mode with 'chmod 666 " DEVICE "'";
    else if (error == -EPERM)
        cure = "start the container with --device " DEVICE " --cap-add SYS_ADMIN";
    return errmsg_set(why, -ENODEV, "cannot use " DEVICE ": %s; %s", errmsg_reason(error), cure);
}

static int check_vacant(const char *point, struct errmsg *why)
{
    struct mounts mounts;
    int error = 0;

    mounts_load(&mounts);
    const struct mounts_entry *entry = mounts_at(&mounts, point);
    const bool dead = mounts_is_dead(point);
    if (dead && entry)
        error = target_dead_mount(point, why);
    else if (dead)
        error = errmsg_set(why, -ENOTCONN,
                           "%s is a dead mount of another filesystem; clear it with fusermount3 -u",
                           point);
    else if (entry)
        error = errmsg_set(why, -EEXIST,
                           "the volume %s is already mounted at %s; choose another mount point",
                           entry->source, point);
    mounts_clear(&mounts);
    return error;
}

static int check_directory(const char *point, struct errmsg *why)
{
    struct stat status;

    if (stat(point, &status) != 0)
        return errno == ENOENT
                   ? errmsg_set(why, -ENOENT,
                                "the mount point %s does not exist; make it with mkdir", point)
                   : errmsg_errno(why, "use the mount point", point);
    if (!S_ISDIR(status.st_mode))
        return errmsg_set(why, -ENOTDIR, "the mount point %s is not a directory", point);
    if (geteuid() != 0 && access(point, W_OK) != 0)
        return errmsg_set(why, -EACCES, "you may not write to the mount point %s; choose your own",
                          point);
    return 0;
}

static int check_apart(const struct folder *folder, const char *point, struct errmsg *why)
{
    int error = 0;

    if (path_within(folder->path, point))
        return errmsg_set(why, -EINVAL,
                          "the volume folder %s is inside the mount point %s, which would hide it; "
                          "keep the two apart",
                          folder->path, point);
    for (unsigned i = 0; !error && i < folder->config.scheme.code.n; i++) {
        char *location = folder_location(folder, i);
        error = location ? target_check_backend(location, point, why) : 0;
        free(location);
    }
    return error;
}

/* What is there may have been meant for the volume, and saved in plain text while it was away. */
static void warn_if_not_empty(const char *point)
{
    DIR *stream = opendir(point);
    bool empty = true;

    for (const struct dirent *entry; stream && empty && (entry = readdir(stream));)
        empty = strcmp(entry->d_name, ".") == 0 || strcmp(entry->d_name, "..") == 0;
    if (stream)
        closedir(stream);
    if (!empty)
        output_warning("the mount point %s is not empty; the mount hides those files, and does not "
                       "protect them",
                       point);
}

static int mount_at(const char *point, const struct options *options, struct errmsg *why)
{
    struct target target;
    struct secret secret;

    int error = target_find(options->operands.items[0], &target, why);
    if (!error)
        error = target_lock(&target, options->volume.read_only ? TARGET_READ : TARGET_WRITE, why);
    if (!error)
        error = check_vacant(point, why);
    if (!error)
        error = check_directory(point, why);
    if (!error)
        error = check_apart(target.folder, point, why);
    if (!error)
        error = check_device(why);
    if (!error)
        warn_if_not_empty(point);
    if (!error)
        error = cache_dir_prepare(target.folder, &options->volume, &target.cache_dir, why);
    if (!error)
        error = passphrase_get(options->passphrase, PASSPHRASE_OPEN, &secret, why);
    if (!error)
        error = daemon_run(&target, options, point, &secret, why);
    passphrase_wipe(&secret);
    target_clear(&target);
    return error;
}

static int run(const struct options *options, struct errmsg *why)
{
    char *point = path_resolve(options->operands.items[1]);
    int error = options->remount ? remount_run(options, point, why) : mount_at(point, options, why);

    free(point);
    return error;
}

const struct command command_mount = {
    .name = "mount",
    .operands = "VOLUME MOUNTPOINT",
    .least = 2,
    .most = 2,
    .flags = FLAG(FOREGROUND) | FLAG(MOUNT_OPTIONS) | FLAGS_OPEN,
    .summary = "Mount a volume",
    .details = "Returns once the mount works. In fstab, the type is fuse.mpirfs.\n"
               "\n"
               "Mount options:\n"
               "  cache=SIZE               memory for records that were read (256M)\n"
               "  spill=SIZE               temporary disk space for large reads (by free space)\n"
               "  disk_cache=SIZE          keep what was read on disk, sealed, between mounts\n"
               "  cache_dir=DIR            where those go (~/.cache/mpirfs)\n"
               "  window=MS                how long an open waits to share a round (50)\n"
               "  min_round=SIZE           make every round at least this large\n"
               "  cover=MS                 one round of one shape every MS, wanted or not\n"
               "  verify_all               check every record in every round; slower\n"
               "  idle=SECONDS             save and unmount after so long with no use\n"
               "  timeout=, passfile=, passcmd=, rsh=, remote_path=, accept_rollback, history=\n"
               "                           as the options below\n"
               "  ro, allow_other, noexec, nosuid, nodev and the other usual ones\n",
    .example = "  mpirfs mount vault ~/files -o cache=1G\n",
    .run = run,
};
