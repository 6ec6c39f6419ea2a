/* The part of file.h that brings whole files into the cache. */
#include "fs/volume/files/file.h"
#include "fs/volume/log/extent.h"
#include "fs/volume/read/reader.h"
#include "fs/volume/store/client_disk.h"
#include "util/size.h"

#include <stdlib.h>
#include <sys/param.h>

enum {
    TRIES_MAX = 3
};

static int compare_places(const void *a, const void *b)
{
    const struct extent *x = a;
    const struct extent *y = b;
    if (x->segment != y->segment)
        return x->segment < y->segment ? -1 : 1;
    return (x->position > y->position) - (x->position < y->position);
}

static size_t count_by_place(const struct volume *volume, const struct extents *list)
{
    struct extent *sorted = mem_zeroed(list->count, sizeof *sorted);
    uint64_t segment = 0;
    uint64_t next = 0;
    size_t count = 0;

    for (size_t i = 0; i < list->count; i++)
        sorted[i] = list->all[i];
    qsort(sorted, list->count, sizeof *sorted, compare_places);
    for (size_t i = 0; i < list->count; i++) {
        const struct extent *extent = &sorted[i];
        next = MAX(extent->segment == segment ? next : 0, extent->position / volume->payload);
        segment = extent->segment;
        const uint64_t end = ceil_div(extent->position + extent->length, volume->payload);
        count += end - MIN(next, end);
        next = MAX(next, end);
    }
    free(sorted);
    return count;
}

static struct extents list_all(struct volume *volume, const uint64_t *inos, size_t count)
{
    struct extents all = {0};
    for (size_t i = 0; i < count; i++) {
        struct extents list = extent_list(volume, inos[i], 0, UINT64_MAX);
        for (size_t j = 0; j < list.count; j++)
            extents_add(&all, list.all[j]);
        free(list.all);
    }
    return all;
}

/*
 * The needs hold on to their records, which later rounds' fillers may push out of the cache. Those
 * on disk cannot be held: -ENOBUFS if some have gone by the end. A round that fills the spill
 * pushes out what was there, so the last try asks for all of it `afresh`.
 */
static int bring(struct volume *volume, const struct extents *list, size_t records, bool afresh,
                 const struct progress *progress)
{
    struct needs needs = {.bulk = true, .unheld = records > cache_capacity(volume) ? records : 0};

    for (size_t i = 0; i < list->count; i++)
        needs_add(volume, &needs, list->all[i]);
    if (afresh)
        needs_unspill(volume, &needs);
    client_disk_cherish(volume);
    int error = reader_fill(volume, &needs, progress);
    for (size_t i = 0; i < needs.count; i++) {
        const struct need *need = &needs.all[i];
        struct segment *segment = segments_find(volume, need->extent.segment);
        if (segment && need->record)
            cache_put(volume, segment, (uint32_t)(need->extent.position / volume->payload),
                      need->record);
        blob_drop(need->record);
    }
    if (!error && needs.unheld && !needs_are_kept(volume, &needs))
        error = -ENOBUFS;
    cache_make_room(volume, 0);
    free(needs.all);
    return error;
}

static int refuse(const struct volume *volume, size_t records, struct errmsg *why)
{
    const uint64_t record = scheme_record_size(&volume->scheme);

    return errmsg_set(
        why, -EFBIG,
        "these files need %s, and the mount has %s of cache and %s on disk; fetch "
        "fewer, or mount with a larger -o cache=SIZE%s",
        size_show(records * record).text, size_show(cache_capacity(volume) * record).text,
        size_show(volume->options.cover ? 0 : client_disk_capacity(volume) * record).text,
        volume->options.cover ? "" : ", spill=SIZE or another cache_dir=DIR");
}

uint64_t file_fetch_capacity(struct volume *volume)
{
    core_lock(volume);
    const uint64_t bytes = (uint64_t)reader_fetch_capacity(volume) * volume->payload;
    core_unlock(volume);
    return bytes;
}

int file_fetch(struct volume *volume, const uint64_t *inos, size_t count,
               const struct progress *progress, struct errmsg *why)
{
    int error = -EAGAIN;

    core_lock(volume);
    for (unsigned tries = 0; error == -EAGAIN || (error == -ENOBUFS && ++tries < TRIES_MAX);) {
        struct extents all = list_all(volume, inos, count);
        const size_t by_place = count_by_place(volume, &all);
        const size_t by_length = reader_worst_records(volume, inos, count);
        const size_t records = MAX(by_place, by_length);
        error = records <= reader_fetch_capacity(volume)
                    ? bring(volume, &all, records, tries + 1 == TRIES_MAX, progress)
                    : refuse(volume, records, why);
        free(all.all);
    }
    if (error == -ENOBUFS)
        error = errmsg_set(why, -EFBIG,
                           "these files leave the spill as fast as they are fetched; fetch fewer, "
                           "or mount with a larger -o spill=SIZE");
    if (error == -EIO)
        errmsg_write(
            why,
            "some of this data cannot be read from the backends that are up; see `mpirfs status`");
    return core_leave(volume, error);
}
