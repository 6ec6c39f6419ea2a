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

/* Returns whether all of them are hits. */
static bool wish_for(struct volume *volume, const struct extents *list, struct wish wish)
{
    bool hit = true;
    for (size_t i = 0; i < list->count; i++) {
        const struct extent *extent = &list->all[i];
        wish.ino = extent->ino;
        wish.segment = extent->segment;
        wish.start = extent->position;
        wish.end = extent->position + extent->length;
        hit &= fetcher_wish(volume, wish);
    }
    return hit;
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
    bool hit = wish_for(volume, &list, wish);
    if (opening && !idle && list.count)
        fetcher_note_open(volume, hit);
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
