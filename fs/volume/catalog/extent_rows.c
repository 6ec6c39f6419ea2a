#include "fs/volume/catalog/extent_rows.h"

#include "fs/volume/catalog/query.h"

#include <sys/param.h>

void extents_add(struct extents *list, struct extent extent)
{
    list->all = mem_grow(list->all, list->count, sizeof extent);
    list->all[list->count++] = extent;
}

/* Rows are keyed by where they stop, so one search finds the first that reaches an offset. */
static sqlite3_stmt *query_from(struct catalog *catalog, uint64_t ino, uint64_t offset)
{
    return QUERY(catalog, "SELECT * FROM extent WHERE ino = ? AND stop > ? ORDER BY stop",
                 NUMBER(ino), NUMBER(offset));
}

static struct extent row_extent(sqlite3_stmt *row)
{
    return (struct extent){row_number(row, 0), row_number(row, 1) - row_number(row, 2),
                           row_number(row, 2), row_number(row, 3), row_number(row, 4)};
}

void extent_rows_insert(struct catalog *catalog, const struct extent *extent)
{
    EXECUTE(catalog, "INSERT INTO extent VALUES(?, ?, ?, ?, ?)", NUMBER(extent->ino),
            NUMBER(extent_end(extent)), NUMBER(extent->length), NUMBER(extent->segment),
            NUMBER(extent->position));
}

void extent_rows_delete(struct catalog *catalog, const struct extent *extent)
{
    EXECUTE(catalog, "DELETE FROM extent WHERE ino = ? AND stop = ?", NUMBER(extent->ino),
            NUMBER(extent_end(extent)));
}

struct extents extent_rows_overlapping(struct catalog *catalog, uint64_t ino, uint64_t from,
                                       uint64_t to)
{
    struct extents list = {0};
    sqlite3_stmt *row = query_from(catalog, ino, from);

    while (from < to && row_next(row)) {
        const struct extent extent = row_extent(row);
        if (extent.offset < to)
            extents_add(&list, extent);
        from = extent_end(&extent);
    }
    row_stop(row);
    return list;
}

struct extents extent_rows_select(struct catalog *catalog,
                                  bool (*wanted)(const struct extent *extent, void *context),
                                  void *context)
{
    struct extents list = {0};
    sqlite3_stmt *row = catalog_query(catalog, "SELECT * FROM extent ORDER BY ino, stop");

    while (row_next(row)) {
        const struct extent extent = row_extent(row);
        if (wanted(&extent, context))
            extents_add(&list, extent);
    }
    return list;
}

uint64_t extent_rows_seek(struct catalog *catalog, uint64_t ino, uint64_t offset, bool data)
{
    sqlite3_stmt *row = query_from(catalog, ino, offset);
    uint64_t found = data ? UINT64_MAX : offset;

    while (row_next(row)) {
        const struct extent extent = row_extent(row);
        if (data)
            found = MAX(offset, extent.offset);
        if (data || extent.offset > found)
            break;
        found = extent_end(&extent);
    }
    row_stop(row);
    return found;
}
