#include "fs/volume/inode.h"
#include "fs/volume/xattr_rows.h"

#include <sys/xattr.h>

static sqlite3_stmt *query_value(struct volume *volume, uint64_t ino, const char *name)
{
    return QUERY(volume->catalog, "SELECT value FROM xattr WHERE ino = ? AND name = ?", NUMBER(ino),
                 STRING(name));
}

int xattr_rows_check(struct volume *volume, uint64_t ino, const struct xattr *xattr, int flags)
{
    const size_t length = strlen(xattr->name);
    if (length == 0 || length > XATTR_NAME_LIMIT)
        return -ERANGE;
    if (xattr->value && xattr->size > XATTR_VALUE_LIMIT)
        return -E2BIG;

    sqlite3_stmt *row = query_value(volume, ino, xattr->name);
    bool present = row_next(row);
    row_stop(row);
    if (present ? flags & XATTR_CREATE : flags & XATTR_REPLACE)
        return present ? -EEXIST : -ENODATA;

    uint64_t others = row_single(
        QUERY(volume->catalog,
              "SELECT sum(length(name) + length(value)) FROM xattr WHERE ino = ? AND name != ?",
              NUMBER(ino), STRING(xattr->name)));
    return xattr->value && others + length + xattr->size > XATTR_TOTAL_LIMIT ? -ENOSPC : 0;
}

void xattr_rows_store(struct volume *volume, uint64_t ino, const struct xattr *xattr)
{
    if (xattr->value)
        EXECUTE(volume->catalog, "REPLACE INTO xattr VALUES(?, ?, ?)", NUMBER(ino),
                STRING(xattr->name), BYTES(xattr->value, xattr->size));
    else
        EXECUTE(volume->catalog, "DELETE FROM xattr WHERE ino = ? AND name = ?", NUMBER(ino),
                STRING(xattr->name));
}

int xattr_set(struct volume *volume, uint64_t ino, const struct xattr *xattr, int flags)
{
    struct inode inode;

    state_lock(volume);
    int error = space_admit(volume, 0, xattr->value ? SPACE_ROW + xattr->size : 0);
    if (!error)
        error = inode_load(volume, ino, &inode);
    if (!error)
        error = xattr_rows_check(volume, ino, xattr, flags);
    if (!error) {
        xattr_rows_store(volume, ino, xattr);
        inode.ctime = inode_now();
        inode_save(volume, &inode);
    }
    return state_leave(volume, error);
}

ssize_t xattr_get(struct volume *volume, uint64_t ino, const char *name, void *value, size_t room)
{
    state_lock(volume);
    sqlite3_stmt *row = query_value(volume, ino, name);
    if (!row_next(row))
        return state_leave(volume, -ENODATA);
    size_t size = row_bytes(row, 0, value, room);
    row_stop(row);
    state_unlock(volume);
    return room && size > room ? -ERANGE : (ssize_t)size;
}

ssize_t xattr_list(struct volume *volume, uint64_t ino, char *names, size_t room)
{
    size_t size = 0;

    state_lock(volume);
    sqlite3_stmt *row = QUERY(volume->catalog, "SELECT name FROM xattr WHERE ino = ?", NUMBER(ino));
    while (row_next(row)) {
        if (size < room)
            row_string(row, 0, names + size, room - size);
        size += row_bytes(row, 0, NULL, 0) + 1;
    }
    state_unlock(volume);
    return room && size > room ? -ERANGE : (ssize_t)size;
}
