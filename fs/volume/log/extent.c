#include "fs/volume/log/extent.h"

#include "fs/volume/log/log.h"
#include "fs/volume/store/segment.h"

#include <stdlib.h>
#include <sys/param.h>

static struct extent clip(struct extent extent, uint64_t from, uint64_t to)
{
    from = MAX(from, extent.offset);
    extent.length = MIN(to, extent_end(&extent)) - from;
    extent.position += from - extent.offset;
    extent.offset = from;
    return extent;
}

struct extents extent_list(struct volume *volume, uint64_t ino, uint64_t from, uint64_t to)
{
    struct extents list = extent_rows_overlapping(volume->catalog, ino, from, to);
    for (size_t i = 0; i < list.count; i++)
        list.all[i] = clip(list.all[i], from, to);
    return list;
}

static void insert(struct volume *volume, struct extent extent)
{
    extent_rows_insert(volume->catalog, &extent);
    segment_add_live(volume, extent.segment, (int64_t)extent.length);
}

static void erase(struct volume *volume, const struct extent *extent)
{
    extent_rows_delete(volume->catalog, extent);
    segment_add_live(volume, extent->segment, -(int64_t)extent->length);
}

uint64_t extent_cut(struct volume *volume, uint64_t ino, uint64_t from, uint64_t to)
{
    struct extents list = extent_rows_overlapping(volume->catalog, ino, from, to);
    uint64_t removed = 0;

    for (size_t i = 0; i < list.count; i++) {
        const struct extent *old = &list.all[i];
        erase(volume, old);
        if (old->offset < from)
            insert(volume, clip(*old, 0, from));
        if (extent_end(old) > to)
            insert(volume, clip(*old, to, UINT64_MAX));
        removed += clip(*old, from, to).length;
    }
    free(list.all);
    return removed;
}

static void insert_merging(struct volume *volume, struct extent extent)
{
    struct extents before = {0};
    if (extent.offset && extent.position)
        before =
            extent_rows_overlapping(volume->catalog, extent.ino, extent.offset - 1, extent.offset);
    if (before.count && before.all->segment == extent.segment &&
        before.all->position + before.all->length == extent.position) {
        erase(volume, before.all);
        before.all->length += extent.length;
        extent = *before.all;
    }
    insert(volume, extent);
    free(before.all);
}

uint64_t extent_write(struct volume *volume, uint64_t ino, uint64_t offset, const uint8_t *bytes,
                      size_t size)
{
    uint64_t replaced = extent_cut(volume, ino, offset, offset + size);

    /* A small file stays one run, whichever segments are reclaimed (privacy rule 4). */
    if (offset + size <= SCHEME_SMALL_FILE)
        log_keep_together(volume, size);
    for (size_t done = 0; done < size;) {
        struct extent extent = {.ino = ino, .offset = offset + done};
        extent.length =
            log_append(volume, bytes + done, size - done, &extent.segment, &extent.position);
        insert_merging(volume, extent);
        done += extent.length;
    }
    return size - replaced;
}

bool extent_is_lost(const struct volume *volume, const struct extent *extent)
{
    const struct segment *segment = segments_find(volume, extent->segment);
    const uint64_t last = (extent->position + extent->length - 1) / volume->payload;

    for (uint64_t record = extent->position / volume->payload; segment && record <= last;
         record++) {
        if (segment_is_lost(volume, segment, (uint32_t)record))
            return true;
    }
    return false;
}

void extent_repoint(struct volume *volume, struct extent extent)
{
    extent_cut(volume, extent.ino, extent.offset, extent_end(&extent));
    insert_merging(volume, extent);
}
