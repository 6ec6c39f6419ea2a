/* The part of file.h that asks for records before they are read. */
#include "fs/volume/extent.h"
#include "fs/volume/fetcher.h"
#include "fs/volume/file.h"
#include "fs/volume/inode.h"

#include <stdlib.h>
#include <sys/param.h>

enum {
    IDLE_WISH_LIFE = 1000
};

/* Returns whether the cache lacks any of them. */
static bool wish_for(struct volume *volume, const struct extents *list, struct wish wish)
{
    bool queued = false;
    for (size_t i = 0; i < list->count; i++) {
        const struct extent *extent = &list->all[i];
        wish.ino = extent->ino;
        wish.segment = extent->segment;
        wish.start = extent->position;
        wish.end = extent->position + extent->length;
        queued |= fetcher_wish(volume, wish);
    }
    return queued;
}

static bool is_at_hand(struct volume *volume, uint64_t ino, uint64_t offset)
{
    struct extents list = extent_list(volume, ino, offset, offset + 1);
    bool cached = !list.count || cache_peek(segments_find(volume, list.all->segment),
                                            (uint32_t)(list.all->position / volume->payload));
    free(list.all);
    return cached;
}

static void take_hint(struct volume *volume, const struct file_hint *hint)
{
    const struct held *held = inode_held(volume, hint->ino);
    const bool opening = hint->kind == HINT_OPEN;
    const bool idle = hint->kind == HINT_IDLE || (opening && held && held->served);
    const int64_t now = clock_now();
    struct wish wish = {.due = now + (opening ? volume->options.window : 0), .expiry = CLOCK_NEVER};
    if (idle)
        wish = (struct wish){.due = CLOCK_NEVER, .expiry = now + IDLE_WISH_LIFE};

    struct extents list = extent_list(volume, hint->ino, hint->offset, hint->offset + hint->length);
    bool queued = wish_for(volume, &list, wish);
    if (opening && !idle && list.count)
        fetcher_note_open(volume, queued ? 0 : hint->length);
    free(list.all);
}

void file_hint(struct volume *volume, const struct file_hint *hint)
{
    state_lock(volume);
    if (hint->kind != HINT_RESUME || !is_at_hand(volume, hint->ino, hint->offset))
        take_hint(volume, hint);
    state_unlock(volume);
}

uint64_t file_stride(struct volume *volume, unsigned step)
{
    struct ladder ladder;

    state_lock(volume);
    fetcher_ladder(volume, nodeset_count(members_trusted(volume)), volume->segments.records,
                   &ladder);
    const size_t streams = MAX(fetcher_count_streams(volume, 0), 1);
    state_unlock(volume);

    const size_t share = shape_size(ladder_climb(&ladder, LADDER_RUNGS_MAX)) / streams;
    const size_t records =
        MIN(shape_size(ladder_climb(&ladder, step)), MAX(share, shape_size(ladder.rungs[0])));
    return (records - 1) * volume->payload;
}

void file_count_stream(struct volume *volume, int change)
{
    state_lock(volume);
    fetcher_count_streams(volume, change);
    state_unlock(volume);
}

static int by_place(const void *a, const void *b)
{
    const struct extent *x = a;
    const struct extent *y = b;
    if (x->segment != y->segment)
        return x->segment < y->segment ? -1 : 1;
    return (x->position > y->position) - (x->position < y->position);
}

static size_t count_records(const struct volume *volume, const struct extents *list)
{
    uint64_t segment = 0;
    uint64_t next = 0;
    size_t count = 0;

    if (list->count)
        qsort(list->all, list->count, sizeof *list->all, by_place);
    for (size_t i = 0; i < list->count; i++) {
        const struct extent *extent = &list->all[i];
        next = MAX(extent->segment == segment ? next : 0, extent->position / volume->payload);
        segment = extent->segment;
        const uint64_t end = ceil_div(extent->position + extent->length, volume->payload);
        count += end - MIN(next, end);
        next = MAX(next, end);
    }
    return count;
}

int file_fetch(struct volume *volume, const uint64_t *inos, size_t count, struct why *why)
{
    const size_t record = scheme_record_size(&volume->scheme);
    struct extents all = {0};
    int error = 0;

    state_lock(volume);
    for (size_t i = 0; i < count; i++) {
        struct extents list = extent_list(volume, inos[i], 0, UINT64_MAX);
        for (size_t j = 0; j < list.count; j++)
            extents_add(&all, list.all[j]);
        free(list.all);
    }
    const size_t records = count_records(volume, &all);
    if (records > volume->cache.capacity) {
        error = why_set(why, -EFBIG,
                        "these files need %zu MiB of cache and the mount has %zu MiB; fetch fewer, "
                        "or mount with a larger -o cache=SIZE",
                        ceil_div(records * record, 1 << 20),
                        ceil_div(volume->cache.capacity * record, 1 << 20));
    } else {
        wish_for(volume, &all,
                 (struct wish){.due = clock_now(), .expiry = CLOCK_NEVER, .ticket = &all});
        fetcher_await(volume, &all);
    }
    for (size_t i = 0; !error && i < all.count; i++) {
        if (extent_is_lost(volume, &all.all[i]))
            error = why_set(why, -EIO,
                            "some of this data cannot be read from the backends that are "
                            "up; see `mpirfs status`");
    }
    free(all.all);
    return state_leave(volume, error);
}
