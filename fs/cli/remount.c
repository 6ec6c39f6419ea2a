#include "fs/cli/remount.h"

#include "fs/cli/mounts.h"
#include "fs/cli/output.h"
#include "fs/cli/target.h"
#include "util/mem.h"

#include <string.h>
#include <sys/mount.h>

static const struct kernel_flag {
    const char *on, *off;
    unsigned long bit;
} kernel_flags[] = {
    {"nodev", "dev", MS_NODEV},       {"nosuid", "suid", MS_NOSUID},
    {"noexec", "exec", MS_NOEXEC},    {"sync", "async", MS_SYNCHRONOUS},
    {"noatime", "atime", MS_NOATIME},
};

/* With the defaults of a first mount. */
static unsigned long flags_for(const struct options *options)
{
    unsigned long flags = MS_NODEV | MS_NOSUID | (options->volume.read_only ? MS_RDONLY : 0);

    for (size_t i = 0; i < options->fuse.count; i++) {
        for (size_t j = 0; j < COUNT_OF(kernel_flags); j++) {
            if (strcmp(options->fuse.items[i], kernel_flags[j].on) == 0)
                flags |= kernel_flags[j].bit;
            if (strcmp(options->fuse.items[i], kernel_flags[j].off) == 0)
                flags &= ~kernel_flags[j].bit;
        }
    }
    return flags;
}

static int change_flags(struct target *target, const struct options *options, const char *point,
                        struct errmsg *why)
{
    if (!options->volume.read_only && control_client_is_read_only(target->daemon))
        return errmsg_set(why, -EROFS,
                          "%s was first mounted read-only; to write, unmount it and mount it again",
                          point);
    if (mount(NULL, point, NULL, MS_REMOUNT | flags_for(options), NULL) != 0) {
        if (errno == EBUSY)
            return errmsg_set(why, -EBUSY, "%s is busy: a program has a file open for writing",
                              point);
        if (errno == EPERM)
            return errmsg_set(why, -EPERM, "only root can remount; unmount %s and mount it again",
                              point);
        return errmsg_errno(why, "remount", point);
    }
    if (!options->volume.read_only)
        return 0;

    json_t *report;
    int error = target_run(target, options, control_job_plain("umount"), &report, why); /* saves */
    json_decref(report);
    return error ? errmsg_set(why, error,
                              "%s is read-only now, but its last changes are not saved: %s", point,
                              why->text)
                 : 0;
}

int remount_run(const struct options *options, const char *point, struct errmsg *why)
{
    struct target target = {0};
    struct mounts mounts;

    mounts_load(&mounts);
    int error = mounts_at(&mounts, point)
                    ? target_reach(point, options->volume.timeout, &target, why)
                    : errmsg_set(why, -ENOMEDIUM,
                                 "no volume is mounted at %s, so none can be remounted", point);
    mounts_clear(&mounts);
    if (!error)
        error = change_flags(&target, options, point, why);
    if (!error && options->fixed_option)
        output_warning("a remount changes only flags such as ro and noexec; %s is as it was",
                       options->fixed_option);
    target_clear(&target);
    return error;
}
