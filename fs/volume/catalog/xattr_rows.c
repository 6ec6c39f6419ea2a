#include "fs/volume/catalog/xattr_rows.h"

#include "fs/volume/catalog/query.h"

#include <errno.h>

ssize_t xattr_rows_get(struct catalog *catalog, uint64_t ino, const char *name, void *value,
                       size_t room)
{
    sqlite3_stmt *row = QUERY(catalog, "SELECT value FROM xattr WHERE ino = ? AND name = ?",
                              NUMBER(ino), STRING(name));

    if (!row_next(row))
        return -ENODATA;
    const size_t size = row_bytes(row, 0, value, room);
    row_stop(row);
    return (ssize_t)size;
}

size_t xattr_rows_list(struct catalog *catalog, uint64_t ino, char *names, size_t room)
{
    sqlite3_stmt *row = QUERY(catalog, "SELECT name FROM xattr WHERE ino = ?", NUMBER(ino));
    size_t size = 0;

    while (row_next(row)) {
        if (size < room)
            row_string(row, 0, names + size, room - size);
        size += row_bytes(row, 0, NULL, 0) + 1;
    }
    return size;
}

void xattr_rows_put(struct catalog *catalog, uint64_t ino, const char *name, const void *value,
                    size_t size)
{
    if (value)
        EXECUTE(catalog, "REPLACE INTO xattr VALUES(?, ?, ?)", NUMBER(ino), STRING(name),
                BYTES(value, size));
    else
        EXECUTE(catalog, "DELETE FROM xattr WHERE ino = ? AND name = ?", NUMBER(ino), STRING(name));
}

uint64_t xattr_rows_size_without(struct catalog *catalog, uint64_t ino, const char *name)
{
    return row_single(QUERY(
        catalog, "SELECT sum(length(name) + length(value)) FROM xattr WHERE ino = ? AND name != ?",
        NUMBER(ino), STRING(name)));
}
