#include "fs/volume/read/need.h"

#include "fs/volume/log/extent.h"
#include "fs/volume/store/client_disk.h"

#include <stdlib.h>

void needs_add(const struct volume *volume, struct needs *needs, struct extent extent)
{
    while (extent.length) {
        const struct extent part = want_next_part(volume, &extent);
        needs->all = mem_grow(needs->all, needs->count, sizeof *needs->all);
        needs->all[needs->count++] = (struct need){part, part, NULL};
    }
}

/* Rounds go by file and offset, so they would never bring bytes that have been overwritten. */
static bool has_moved(struct volume *volume, const struct extent *extent)
{
    struct extents now = extent_list(volume, extent->ino, extent->offset, extent->offset + 1);
    const bool moved =
        !now.count || now.all->segment != extent->segment || now.all->position != extent->position;
    free(now.all);
    return moved;
}

int64_t needs_meet(struct volume *volume, struct needs *needs, bool may_fail)
{
    int64_t bytes = 0;

    if (needs->unheld > client_disk_capacity(volume))
        return -EAGAIN;
    for (size_t i = 0; i < needs->count; i++) {
        struct need *need = &needs->all[i];
        if (!need->missing.length)
            continue;
        const struct segment *segment = segments_find(volume, need->extent.segment);
        const uint32_t record = (uint32_t)(need->extent.position / volume->payload);
        if (!segment)
            return -EAGAIN;
        if (!need->record && !needs->unheld)
            need->record = blob_hold(cache_peek(segment, record));
        if (need->record || cache_has(segment, record))
            want_trim_extent(volume, &need->missing);
        else if (may_fail && segment_is_lost(volume, segment, record))
            return -EIO;
        if (!bytes && need->missing.length && has_moved(volume, &need->missing))
            return -EAGAIN;
        bytes += (int64_t)need->missing.length;
    }
    return bytes;
}

static uint32_t record_of(const struct volume *volume, const struct need *need)
{
    return (uint32_t)(need->extent.position / volume->payload);
}

int needs_load(struct volume *volume, struct needs *needs)
{
    for (size_t i = 0; i < needs->count; i++) {
        struct need *need = &needs->all[i];
        if (!need->record)
            need->record = client_disk_load(volume, need->extent.segment, record_of(volume, need));
        if (!need->record)
            return -EAGAIN;
    }
    return 0;
}

bool needs_are_kept(const struct volume *volume, const struct needs *needs)
{
    for (size_t i = 0; i < needs->count; i++) {
        const struct segment *segment = segments_find(volume, needs->all[i].extent.segment);
        if (segment && !cache_has(segment, record_of(volume, &needs->all[i])))
            return false;
    }
    return true;
}

void needs_unspill(struct volume *volume, const struct needs *needs)
{
    for (size_t i = 0; i < needs->count; i++) {
        struct segment *segment = segments_find(volume, needs->all[i].extent.segment);
        if (segment)
            cache_unspill(volume, segment, record_of(volume, &needs->all[i]));
    }
}

void needs_touch(struct volume *volume, const struct needs *needs)
{
    for (size_t i = 0; i < needs->count; i++) {
        const struct need *need = &needs->all[i];
        struct segment *segment = segments_find(volume, need->extent.segment);
        if (segment && !need->missing.length)
            cache_touch(volume, segment, record_of(volume, need));
    }
}

void needs_list(const struct needs *needs, struct wants *wants, size_t turn)
{
    struct want *last = NULL;

    for (size_t i = 0; i < needs->count; i++) {
        const struct extent *missing = &needs->all[i].missing;
        if (!missing->length)
            continue;
        if (!last || last->ino != missing->ino || last->to > missing->offset) {
            wants_add(wants, (struct want){.ino = missing->ino,
                                           .from = missing->offset,
                                           .turn = turn,
                                           .fetch = needs->bulk});
            last = &wants->all[wants->count - 1];
        }
        last->to = missing->offset + missing->length;
    }
}
