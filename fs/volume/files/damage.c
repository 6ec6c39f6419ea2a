#include "fs/volume/files/damage.h"

#include "fs/volume/backends/members.h"
#include "fs/volume/history/inventory.h"
#include "fs/volume/log/extent.h"
#include "fs/volume/read/want.h"
#include "fs/volume/store/cache.h"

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

/* For bytes within one record. */
static bool is_lost(const struct volume *volume, const struct extent *part)
{
    const struct segment *segment = segments_find(volume, part->segment);
    const uint32_t record = (uint32_t)(part->position / volume->payload);

    return segment && segment_is_lost(volume, segment, record) && !cache_has(segment, record);
}

static struct damage_run first_run(const struct volume *volume, const struct extents *list,
                                   uint64_t from, uint64_t to)
{
    uint64_t lost = 0;

    for (size_t i = 0; i < list->count; i++) {
        for (struct extent rest = list->all[i]; rest.length;) {
            const struct extent part = want_next_part(volume, &rest);
            const bool gone = is_lost(volume, &part);
            if (gone && part.offset == from + lost)
                lost += part.length;
            else if (lost)
                return (struct damage_run){lost, true};
            else if (gone)
                return (struct damage_run){part.offset - from, false};
        }
    }
    return (struct damage_run){lost ? lost : to - from, lost > 0};
}

struct damage_run damage_run_at(struct volume *volume, uint64_t ino, uint64_t from, uint64_t to)
{
    core_lock(volume);
    if (nodeset_count(members_up(volume)) < volume->scheme.code.k)
        inventory_look_for_absent(volume, true);
    struct extents list = extent_list(volume, ino, from, to);
    const struct damage_run run = first_run(volume, &list, from, to);
    core_unlock(volume);
    free(list.all);
    return run;
}
