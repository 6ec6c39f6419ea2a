/* wraps: cache_folder_lock hint_file_read fdatasync */
#include "tests/life/hinting.h"

#include "fs/volume/store/cache_folder.h"
#include "pir/hint_size.h"
#include "tests/life/disks.h"
#include "tests/life/story.h"
#include "tests/support/dice.h"
#include "tests/support/spent.h"

#include <sys/file.h>

static bool hinting; /* in this life */

int __real_cache_folder_lock(const char *path, const uint8_t id[VOLUME_ID_SIZE],
                             const char *purpose);

/* A simulated process keeps its descriptors when it is killed, so it must hold no real lock. */
int __wrap_cache_folder_lock(const char *path, const uint8_t id[VOLUME_ID_SIZE],
                             const char *purpose)
{
    const int folder = __real_cache_folder_lock(path, id, purpose);

    flock(folder, LOCK_UN);
    return folder;
}

int __wrap_fdatasync(int fd)
{
    return 0;
}

void hinting_start(void)
{
    hinting = dice_below(2);
    spent_start();
}

/* Now and then a mount goes without, so that the next has to catch up. */
void hinting_choose(struct volume_options *options)
{
    if (!hinting || !dice_below(5))
        return;
    options->cache_dir = world.root;
    options->hints = hint_size_least(&world.scheme, 0);
    options->hints_only = !dice_below(4);
    options->disk_cache = dice_below(3) ? 0 : 1 << 20;
    tell("  with hints%s%s", options->hints_only ? " only" : "",
         options->disk_cache ? ", and a disk cache" : "");
}

void hinting_check(void)
{
    static size_t seen;

    REQUIRE(!spent_twice(), "a column of hints was used twice");
    if (spent_count() > seen)
        milestone(MET_HINTED_READ);
    seen = spent_count();
}
