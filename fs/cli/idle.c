#include "fs/cli/idle.h"

#include "fs/cli/detach.h"
#include "fs/cli/mounts.h"
#include "util/mem.h"
#include "util/thread.h"

#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <syslog.h>

struct idle {
    struct idle_mount mount;
    pthread_t thread;
    pthread_mutex_t lock; /* guards `stopping` */
    pthread_cond_t stop;
    bool stopping;
};

static int64_t last_use(const struct idle_mount *mount)
{
    const int64_t by_programs = session_last_use(mount->session);
    const int64_t by_commands = control_last_use(mount->control);
    return MAX(by_programs, by_commands);
}

/* A bind mount can keep the daemon alive after the mount point has gone to another volume. */
static bool is_still_ours(const struct idle_mount *mount)
{
    struct mounts mounts;

    mounts_load(&mounts);
    const struct mounts_entry *entry = mounts_at(&mounts, mount->point);
    const bool ours = entry && strcmp(entry->source, mount->source) == 0;
    mounts_clear(&mounts);
    return ours;
}

/*
 * The mount may turn out to be busy, and a request to the backends would then have shown them when
 * it was last used. A sync makes none unless something is known to be amiss. If the mount does go,
 * closing the volume looks at what they hold.
 */
static int save(struct volume *volume, struct errmsg *why)
{
    return volume_has_unsynced(volume) ? volume_save(volume, why) : volume_sync(volume, why);
}

static void try_to_leave(const struct idle_mount *mount, int64_t used_at)
{
    struct errmsg why = {""};

    if (!is_still_ours(mount))
        return;
    int error = save(mount->volume, &why);
    if (!error && last_use(mount) != used_at)
        return;
    if (!error)
        error = detach_mount(mount->point, false, &why);
    if (!error)
        errmsg_write(&why, "%s: idle, and so unmounting", mount->point);
    else
        errmsg_write(&why, "%s: idle, but it stays mounted: %s", mount->point, why.text);
    if (error != -EBUSY)
        mount->log(error ? LOG_WARNING : LOG_INFO, why.text);
}

static void *keep_time(void *argument)
{
    struct idle *idle = argument;
    int64_t tried_at = 0;

    pthread_mutex_lock(&idle->lock);
    while (!idle->stopping) {
        const int64_t used_at = last_use(&idle->mount);
        const int64_t due = MAX(used_at, tried_at) + idle->mount.limit;
        if (clock_now() < due) {
            cond_wait_until(&idle->stop, &idle->lock, due);
            continue;
        }
        pthread_mutex_unlock(&idle->lock);
        try_to_leave(&idle->mount, used_at);
        tried_at = clock_now();
        pthread_mutex_lock(&idle->lock);
    }
    pthread_mutex_unlock(&idle->lock);
    return NULL;
}

struct idle *idle_start(const struct idle_mount *mount)
{
    struct idle *idle = mem_zeroed(1, sizeof *idle);

    idle->mount = *mount;
    session_track_use(mount->session);
    pthread_mutex_init(&idle->lock, NULL);
    cond_init(&idle->stop);
    idle->thread = thread_start(keep_time, idle);
    return idle;
}

void idle_stop(struct idle *idle)
{
    if (!idle)
        return;
    pthread_mutex_lock(&idle->lock);
    idle->stopping = true;
    pthread_cond_signal(&idle->stop);
    pthread_mutex_unlock(&idle->lock);
    pthread_join(idle->thread, NULL);
    pthread_cond_destroy(&idle->stop);
    pthread_mutex_destroy(&idle->lock);
    free(idle);
}
