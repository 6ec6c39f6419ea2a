#include "fs/volume/extent.h"

#include "pir/ladder.h"

#include <stdlib.h>
#include <sys/param.h>

/* Rows are keyed by where they stop, so one search finds the first that reaches an offset. */
static sqlite3_stmt *query_from(struct volume *volume, uint64_t ino, uint64_t offset)
{
    return QUERY(volume->catalog, "SELECT * FROM extent WHERE ino = ? AND stop > ? ORDER BY stop",
                 NUMBER(ino), NUMBER(offset));
}

static struct extent read_row(sqlite3_stmt *row)
{
    return (struct extent){row_number(row, 0), row_number(row, 1) - row_number(row, 2),
                           row_number(row, 2), row_number(row, 3), row_number(row, 4)};
}

static uint64_t end_of(const struct extent *extent)
{
    return extent->offset + extent->length;
}

static struct extent clip(struct extent extent, uint64_t from, uint64_t to)
{
    from = MAX(from, extent.offset);
    extent.length = MIN(to, end_of(&extent)) - from;
    extent.position += from - extent.offset;
    extent.offset = from;
    return extent;
}

void extents_add(struct extents *list, struct extent extent)
{
    list->all = mem_grow(list->all, list->count, sizeof extent);
    list->all[list->count++] = extent;
}

static struct extents overlapping(struct volume *volume, uint64_t ino, uint64_t from, uint64_t to)
{
    struct extents list = {0};
    sqlite3_stmt *row = query_from(volume, ino, from);

    while (from < to && row_next(row)) {
        struct extent extent = read_row(row);
        if (extent.offset < to)
            extents_add(&list, extent);
        from = end_of(&extent);
    }
    row_stop(row);
    return list;
}

struct extents extent_list(struct volume *volume, uint64_t ino, uint64_t from, uint64_t to)
{
    struct extents list = overlapping(volume, ino, from, to);
    for (size_t i = 0; i < list.count; i++)
        list.all[i] = clip(list.all[i], from, to);
    return list;
}

struct extents extent_select(struct volume *volume,
                             bool (*wanted)(const struct extent *extent, void *context),
                             void *context)
{
    struct extents list = {0};
    sqlite3_stmt *row = catalog_query(volume->catalog, "SELECT * FROM extent ORDER BY ino, stop");
    while (row_next(row)) {
        struct extent extent = read_row(row);
        if (wanted(&extent, context))
            extents_add(&list, extent);
    }
    return list;
}

static void insert(struct volume *volume, struct extent extent)
{
    EXECUTE(volume->catalog, "INSERT INTO extent VALUES(?, ?, ?, ?, ?)", NUMBER(extent.ino),
            NUMBER(end_of(&extent)), NUMBER(extent.length), NUMBER(extent.segment),
            NUMBER(extent.position));
    segment_add_live(volume, extent.segment, (int64_t)extent.length);
}

static void erase(struct volume *volume, const struct extent *extent)
{
    EXECUTE(volume->catalog, "DELETE FROM extent WHERE ino = ? AND stop = ?", NUMBER(extent->ino),
            NUMBER(end_of(extent)));
    segment_add_live(volume, extent->segment, -(int64_t)extent->length);
}

uint64_t extent_cut(struct volume *volume, uint64_t ino, uint64_t from, uint64_t to)
{
    struct extents list = overlapping(volume, ino, from, to);
    uint64_t removed = 0;

    for (size_t i = 0; i < list.count; i++) {
        const struct extent *old = &list.all[i];
        erase(volume, old);
        if (old->offset < from)
            insert(volume, clip(*old, 0, from));
        if (end_of(old) > to)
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
        before = overlapping(volume, extent.ino, extent.offset - 1, extent.offset);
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
    if (offset + size <= LADDER_SMALL_FILE)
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

uint64_t extent_seek(struct volume *volume, uint64_t ino, uint64_t offset, bool data)
{
    sqlite3_stmt *row = query_from(volume, ino, offset);
    uint64_t found = data ? UINT64_MAX : offset;

    while (row_next(row)) {
        struct extent extent = read_row(row);
        if (data)
            found = MAX(offset, extent.offset);
        if (data || extent.offset > found)
            break;
        found = end_of(&extent);
    }
    row_stop(row);
    return found;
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
    extent_cut(volume, extent.ino, extent.offset, end_of(&extent));
    insert_merging(volume, extent);
}
