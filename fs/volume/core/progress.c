#include "fs/volume/core/progress.h"

#include "fs/volume/core/core.h"

int progress_tell(struct volume *volume, const struct progress *progress, const char *stage,
                  uint64_t done, uint64_t total)
{
    core_unlock(volume);
    bool go_on = !progress || progress->report(progress->context, stage, done, total);
    core_lock(volume);
    return go_on && !volume->stopping ? 0 : -EINTR;
}
