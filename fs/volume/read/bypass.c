#include "fs/volume/read/bypass.h"

#include "fs/volume/store/download.h"

#include <stdlib.h>

struct bypassed {
    uint64_t segment;
    uint32_t record;
    struct blob *plain;
};

static int by_place(const void *a, const void *b)
{
    const struct bypassed *x = a;
    const struct bypassed *y = b;
    if (x->segment != y->segment)
        return x->segment < y->segment ? -1 : 1;
    return (x->record > y->record) - (x->record < y->record);
}

static struct blob *find(const struct bypass *bypass, uint64_t segment, uint32_t record)
{
    const struct bypassed key = {segment, record, NULL};
    const struct bypassed *found =
        bypass->count ? bsearch(&key, bypass->all, bypass->count, sizeof key, by_place) : NULL;
    return found ? found->plain : NULL;
}

/* What is downloaded follows from the damage, and not from what the cache has. Waits. */
static uint64_t add_segment(struct volume *volume, struct bypass *bypass, const struct bypass *old,
                            struct segment *segment, const bool *muted)
{
    struct download download = {0};

    for (uint32_t record = 0; segment->state == SEGMENT_STORED && record < segment->records;
         record++) {
        if (!muted[record] || segment_is_lost(volume, segment, record))
            continue;
        struct blob *plain = find(old, segment->number, record);
        if (!plain && !download.records)
            download_segment(volume, segment, false, &download);
        plain = plain ? plain : download.records[record];
        if (plain) {
            bypass->all = mem_grow(bypass->all, bypass->count, sizeof *bypass->all);
            bypass->all[bypass->count++] =
                (struct bypassed){segment->number, record, blob_hold(plain)};
        }
    }
    download_clear(&download);
    return download.downloaded;
}

uint64_t bypass_update(struct volume *volume, struct bypass *bypass, const struct slot_map *map)
{
    struct bypass old = *bypass;
    uint64_t downloaded = 0;

    *bypass = (struct bypass){0};
    for (size_t i = 0; i < map->scan.count; i++)
        downloaded +=
            add_segment(volume, bypass, &old, map->segments[i], map->scan.muted + map->first[i]);
    bypass_clear(&old);
    return downloaded;
}

struct blob *bypass_find(const struct bypass *bypass, const struct slot_map *map, size_t slot)
{
    uint32_t record = 0;
    const struct segment *segment = slot_map_locate(map, slot, &record);
    return find(bypass, segment->number, record);
}

void bypass_clear(struct bypass *bypass)
{
    for (size_t i = 0; i < bypass->count; i++)
        blob_drop(bypass->all[i].plain);
    free(bypass->all);
    *bypass = (struct bypass){0};
}
