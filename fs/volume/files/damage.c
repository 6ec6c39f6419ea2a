#include "fs/volume/files/damage.h"

#include "fs/volume/log/extent.h"

#include <stdlib.h>

bool damage_is_known(struct volume *volume, uint64_t ino)
{
    bool lost = false;

    core_lock(volume);
    struct extents list = extent_list(volume, ino, 0, UINT64_MAX);
    for (size_t i = 0; !lost && i < list.count; i++)
        lost = extent_is_lost(volume, &list.all[i]);
    core_unlock(volume);
    free(list.all);
    return lost;
}
