#include "fs/volume/read/want.h"

#include "fs/volume/log/extent.h"
#include "fs/volume/store/cache.h"
#include "pir/ladder.h"

#include <stdlib.h>
#include <sys/param.h>

void wants_add(struct wants *wants, struct want want)
{
    want.arrival = wants->count;
    wants->all = mem_grow(wants->all, wants->count, sizeof want);
    wants->all[wants->count++] = want;
}

static int by_file(const void *a, const void *b)
{
    const struct want *x = a;
    const struct want *y = b;
    if (x->ino != y->ino)
        return x->ino < y->ino ? -1 : 1;
    return (x->from > y->from) - (x->from < y->from);
}

void wants_merge(struct wants *wants)
{
    const size_t count = wants->count;

    if (count)
        qsort(wants->all, count, sizeof *wants->all, by_file);
    wants->count = MIN(count, 1);
    for (size_t i = 1; i < count; i++) {
        struct want *last = &wants->all[wants->count - 1];
        const struct want next = wants->all[i];
        if (next.ino != last->ino ||
            (next.from > last->to && next.to - last->from > SCHEME_SMALL_FILE)) {
            wants->all[wants->count++] = next;
            continue;
        }
        last->to = MAX(last->to, next.to);
        last->turn = MIN(last->turn, next.turn);
        last->arrival = MIN(last->arrival, next.arrival);
        last->window |= next.window;
        last->fetch |= next.fetch;
    }
}

static int by_inode(const void *a, const void *b)
{
    const struct want *x = a;
    const struct want *y = b;
    return (x->ino > y->ino) - (x->ino < y->ino);
}

void wants_drop_files(struct wants *wants, const struct wants *others)
{
    const size_t count = wants->count;

    wants->count = 0;
    for (size_t i = 0; i < count; i++) {
        const struct want want = wants->all[i];
        if (!others->count || !bsearch(&want, others->all, others->count, sizeof want, by_inode))
            wants->all[wants->count++] = want;
    }
}

static struct wants list_bulk(const struct wants *wants)
{
    struct wants bulk = {.all = mem_zeroed(wants->count, sizeof *wants->all)};

    for (size_t i = 0; i < wants->count; i++) {
        if (wants->all[i].window || wants->all[i].fetch)
            bulk.all[bulk.count++] = wants->all[i];
    }
    return bulk;
}

void wants_drop_bulk_over(struct volume *volume, struct wants *wants, uint64_t bytes)
{
    struct wants bulk = list_bulk(wants);
    uint64_t total = 0;

    for (size_t i = 0; i < bulk.count && total <= bytes; i++)
        total += want_bytes(volume, &bulk.all[i]);
    if (total > bytes)
        wants_drop_files(wants, &bulk);
    free(bulk.all);
}

bool wants_keep_bulk(struct wants *wants)
{
    struct wants bulk = list_bulk(wants);
    const bool dropping = bulk.count && bulk.count < wants->count;

    if (dropping) {
        memcpy(wants->all, bulk.all, bulk.count * sizeof *bulk.all);
        wants->count = bulk.count;
    }
    free(bulk.all);
    return dropping;
}

struct extent want_next_part(const struct volume *volume, struct extent *extent)
{
    struct extent part = *extent;
    part.length = MIN(part.length, volume->payload - part.position % volume->payload);
    extent_drop_front(extent, part.length);
    return part;
}

/* Narrows `range` to what a round must bring, and returns whether that is anything. */
static bool is_missing(const struct volume *volume, const struct segment *segment, uint64_t ino,
                       struct cache_range *range)
{
    const uint32_t record = (uint32_t)(range->from / volume->payload);
    return cache_lacks(segment, record, ino, range) && !segment_is_lost(volume, segment, record);
}

bool want_trim_extent(const struct volume *volume, struct extent *extent)
{
    const struct segment *segment = segments_find(volume, extent->segment);
    const size_t payload = volume->payload;
    uint64_t start = extent->position;
    uint64_t end = segment ? start + extent->length : start;

    for (bool missing = false; !missing && start < end;) {
        const uint64_t next = MIN(end, (start / payload + 1) * payload);
        struct cache_range range = {start, next};
        missing = is_missing(volume, segment, extent->ino, &range);
        start = missing ? range.from : next;
    }
    for (bool missing = false; !missing && start < end;) {
        const uint64_t next = MAX(start, (end - 1) / payload * payload);
        struct cache_range range = {next, end};
        missing = is_missing(volume, segment, extent->ino, &range);
        end = missing ? range.to : next;
    }
    extent_drop_front(extent, start - extent->position);
    extent->length = end - start;
    return extent->length > 0;
}

bool want_trim(struct volume *volume, struct want *want)
{
    struct extents list = extent_list(volume, want->ino, want->from, want->to);
    size_t first = 0;
    size_t end = list.count;

    while (first < end && !want_trim_extent(volume, &list.all[first]))
        first++;
    while (first < end && !want_trim_extent(volume, &list.all[end - 1]))
        end--;
    if (first < end) {
        want->from = list.all[first].offset;
        want->to = list.all[end - 1].offset + list.all[end - 1].length;
    }
    free(list.all);
    return first < end;
}

uint64_t want_bytes(struct volume *volume, const struct want *want)
{
    struct extents list = extent_list(volume, want->ino, want->from, want->to);
    uint64_t bytes = 0;

    for (size_t i = 0; i < list.count; i++)
        bytes += list.all[i].length;
    free(list.all);
    return bytes;
}

void want_touch(struct volume *volume, const struct want *want)
{
    struct extents list = extent_list(volume, want->ino, want->from, want->to);

    for (size_t i = 0; i < list.count; i++) {
        struct segment *segment = segments_find(volume, list.all[i].segment);
        while (list.all[i].length) {
            const struct extent part = want_next_part(volume, &list.all[i]);
            const uint32_t record = (uint32_t)(part.position / volume->payload);
            struct cache_range range = {part.position, part.position + part.length};
            cache_lacks(segment, record, part.ino, &range);
            if (range.to - range.from < part.length)
                cache_touch(volume, segment, record);
        }
    }
    free(list.all);
}
