#include "fs/cli/command.h"
#include "fs/cli/mounts.h"
#include "fs/cli/target.h"
#include "util/mem.h"

#include <fts.h>
#include <stdlib.h>
#include <sys/stat.h>

/* The files wanted from one mount. */
struct wanted {
    size_t count;
    uint64_t *inos;
};

static int add_file(struct wanted *wanted, uint64_t ino, struct errmsg *why)
{
    if (wanted->count == CONTROL_FETCH_MAX)
        return errmsg_set(why, -E2BIG, "that is more than %d files; fetch a part at a time",
                          CONTROL_FETCH_MAX);
    wanted->inos = mem_grow(wanted->inos, wanted->count, sizeof *wanted->inos);
    wanted->inos[wanted->count++] = ino;
    return 0;
}

/* No file is opened, since an open would queue a round of its own. */
static int walk(char *path, dev_t device, struct wanted *wanted, struct errmsg *why)
{
    char *const roots[] = {path, NULL};
    FTS *tree = fts_open(roots, FTS_PHYSICAL | FTS_COMFOLLOW | FTS_XDEV | FTS_NOCHDIR, NULL);
    if (!tree)
        return errmsg_errno(why, "read", path);

    int error = 0;
    while (!error) {
        errno = 0;
        const FTSENT *entry = fts_read(tree);
        if (!entry) {
            error = errno ? errmsg_errno(why, "read", path) : 0;
            break;
        }
        const struct stat *status = entry->fts_statp;
        const int kind = entry->fts_info;
        if ((kind == FTS_DNR || kind == FTS_ERR || kind == FTS_NS) && entry->fts_errno != ENOENT) {
            errno = entry->fts_errno;
            error = errmsg_errno(why, "read", entry->fts_path);
        } else if (kind == FTS_F && status->st_dev == device && status->st_size > 0) {
            error = add_file(wanted, status->st_ino, why);
        }
    }
    fts_close(tree);
    return error;
}

/* `wanted` has an element for each mount. */
static int gather(char *path, const struct mounts *mounts, struct wanted *wanted,
                  struct errmsg *why)
{
    struct stat status;
    if (stat(path, &status) != 0)
        return errmsg_errno(why, "fetch", path);
    const struct mounts_entry *entry = mounts_on(mounts, status.st_dev);
    if (!entry)
        return errmsg_set(why, -ENOMEDIUM, "%s is not inside a mounted volume", path);
    return walk(path, status.st_dev, &wanted[entry - mounts->entries], why);
}

static int compare_inos(const void *a, const void *b)
{
    const uint64_t *left = a;
    const uint64_t *right = b;
    return (*left > *right) - (*left < *right);
}

/* Hard links and overlapping paths name a file twice, which must not count twice to the cache. */
static void drop_repeats(struct wanted *wanted)
{
    size_t kept = 1;
    qsort(wanted->inos, wanted->count, sizeof *wanted->inos, compare_inos);
    for (size_t i = 1; i < wanted->count; i++) {
        if (wanted->inos[i] != wanted->inos[kept - 1])
            wanted->inos[kept++] = wanted->inos[i];
    }
    wanted->count = kept;
}

static int fetch(const char *point, struct wanted *wanted, const struct options *options,
                 struct errmsg *why)
{
    struct target target;
    json_t *report = NULL;

    drop_repeats(wanted);
    int error = target_reach(point, options->volume.timeout, &target, why);
    if (!error)
        error = target_run(&target, options, control_job_fetch(wanted->inos, wanted->count),
                           &report, why);
    json_decref(report);
    target_clear(&target);
    return error;
}

static int run(const struct options *options, struct errmsg *why)
{
    struct mounts mounts;
    int error = 0;

    mounts_load(&mounts);
    struct wanted *wanted = mem_zeroed(mounts.count, sizeof *wanted);
    for (size_t i = 0; !error && i < options->operands.count; i++)
        error = gather(options->operands.items[i], &mounts, wanted, why);
    for (size_t i = 0; i < mounts.count; i++) {
        if (!error && wanted[i].count)
            error = fetch(mounts.entries[i].point, &wanted[i], options, why);
        free(wanted[i].inos);
    }
    free(wanted);
    mounts_clear(&mounts);
    return error;
}

const struct command command_fetch = {
    .name = "fetch",
    .operands = "PATH...",
    .least = 1,
    .most = SIZE_MAX,
    .flags = FLAG(TIMEOUT),
    .summary = "Bring files or trees into the cache, in as few rounds as they fit",
    .details = "Each PATH is inside a mount. Together they must fit in its cache or its spill.\n",
    .example = "  mpirfs fetch ~/files/letters ~/files/tax/*.pdf\n",
    .run = run,
};
