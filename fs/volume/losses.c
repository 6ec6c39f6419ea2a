#include "fs/volume/losses.h"

#include "fs/volume/extent.h"
#include "fs/volume/inode.h"
#include "fs/volume/tree.h"

#include <stdlib.h>

enum {
    PATH_SHOWN_MAX = 64 << 10 /* which also ends a loop in a malformed catalog */
};

static bool is_lost(const struct extent *extent, void *volume)
{
    return extent_is_lost(volume, extent);
}

static int compare_numbers(const void *a, const void *b)
{
    uint64_t x = *(const uint64_t *)a;
    uint64_t y = *(const uint64_t *)b;
    return (x > y) - (x < y);
}

/* Extents and records both start with the number that they are compared by. */
static size_t count_distinct(void *items, size_t count, size_t size)
{
    size_t distinct = count > 0;
    if (count)
        qsort(items, count, size, compare_numbers);
    for (size_t i = 1; i < count; i++)
        distinct += compare_numbers((char *)items + (i - 1) * size, (char *)items + i * size) != 0;
    return distinct;
}

static uint64_t count_records(const struct volume *volume, const struct extents *lost)
{
    uint64_t *records = NULL;
    size_t count = 0;

    for (size_t i = 0; i < lost->count; i++) {
        const struct extent *extent = &lost->all[i];
        const struct segment *segment = segments_find(volume, extent->segment);
        for (uint64_t record = extent->position / volume->payload;
             record * volume->payload < extent->position + extent->length; record++) {
            if (!segment_is_lost(volume, segment, (uint32_t)record))
                continue;
            records = mem_grow(records, count, sizeof *records);
            records[count++] = extent->segment * FILE_SIZE_MAX + record;
        }
    }
    count = count_distinct(records, count, sizeof *records);
    free(records);
    return count;
}

static char *path_of(struct volume *volume, uint64_t parent, const char *name)
{
    char *path = mem_format("/%s", name);
    struct inode directory;

    while (parent != TREE_ROOT && strlen(path) < PATH_SHOWN_MAX &&
           inode_load(volume, parent, &directory) == 0) {
        char above[TREE_NAME_MAX + 1] = "";
        sqlite3_stmt *row =
            QUERY(volume->catalog, "SELECT name FROM entry WHERE parent = ? AND ino = ?",
                  NUMBER(directory.parent), NUMBER(parent));
        if (row_next(row))
            row_string(row, 0, above, sizeof above);
        row_stop(row);
        char *longer = mem_format("/%s%s", above, path);
        free(path);
        path = longer;
        parent = directory.parent;
    }
    return path;
}

void losses_list(struct volume *volume, struct findings *findings)
{
    struct extents lost = extent_select(volume, is_lost, volume);
    if (!lost.count)
        return;
    findings->lost_records = count_records(volume, &lost);
    findings->lost_files = count_distinct(lost.all, lost.count, sizeof *lost.all);

    sqlite3_stmt *row = catalog_query(volume->catalog, "SELECT ino, parent, name FROM entry");
    while (findings->path_count < UPKEEP_PATHS_MAX && row_next(row)) {
        const uint64_t ino = row_number(row, 0);
        char name[TREE_NAME_MAX + 1];
        if (!bsearch(&ino, lost.all, lost.count, sizeof *lost.all, compare_numbers))
            continue;
        row_string(row, 2, name, sizeof name);
        findings->paths = mem_grow(findings->paths, findings->path_count, sizeof(char *));
        findings->paths[findings->path_count++] = path_of(volume, row_number(row, 1), name);
    }
    row_stop(row);
    free(lost.all);
}

void findings_clear(struct findings *findings)
{
    for (size_t i = 0; i < findings->path_count; i++)
        free(findings->paths[i]);
    free(findings->paths);
    findings->paths = NULL;
    findings->path_count = 0;
}
