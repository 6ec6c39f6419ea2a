#include "fs/volume/upkeep/lost_files.h"

#include "fs/volume/catalog/entry_rows.h"
#include "fs/volume/log/extent.h"
#include "fs/volume/store/segment.h"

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

    while (parent != INODE_ROOT && strlen(path) < PATH_SHOWN_MAX &&
           inode_rows_load(volume->catalog, parent, &directory) == 0) {
        char above[ENTRY_NAME_MAX + 1];
        entry_rows_name_of(volume->catalog, directory.parent, parent, above);
        char *longer = mem_format("/%s%s", above, path);
        free(path);
        path = longer;
        parent = directory.parent;
    }
    return path;
}

struct search {
    struct volume *volume;
    const struct extents *lost; /* by inode */
    struct findings *findings;
};

static bool add_path(void *context, uint64_t parent, const char *name, uint64_t ino)
{
    const struct search *search = context;
    struct findings *findings = search->findings;

    if (bsearch(&ino, search->lost->all, search->lost->count, sizeof(struct extent),
                compare_numbers)) {
        findings->paths = mem_grow(findings->paths, findings->path_count, sizeof(char *));
        findings->paths[findings->path_count++] = path_of(search->volume, parent, name);
    }
    return findings->path_count < UPKEEP_PATHS_MAX;
}

void lost_files_list(struct volume *volume, struct findings *findings)
{
    struct extents lost = extent_rows_select(volume->catalog, is_lost, volume);
    if (!lost.count)
        return;
    findings->lost_records = count_records(volume, &lost);
    findings->lost_files = count_distinct(lost.all, lost.count, sizeof *lost.all);
    entry_rows_each(volume->catalog, add_path, &(struct search){volume, &lost, findings});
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
