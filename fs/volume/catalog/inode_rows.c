#include "fs/volume/catalog/inode_rows.h"

#include "fs/volume/catalog/query.h"

#include <errno.h>
#include <sys/stat.h>

static struct timespec row_time(sqlite3_stmt *row, int column)
{
    return (struct timespec){(time_t)row_number(row, column), (long)row_number(row, column + 1)};
}

void row_inode(sqlite3_stmt *query, int first, struct inode *inode)
{
    *inode = (struct inode){
        .ino = row_number(query, first),
        .mode = (uint32_t)row_number(query, first + 1),
        .uid = (uint32_t)row_number(query, first + 2),
        .gid = (uint32_t)row_number(query, first + 3),
        .nlink = (uint32_t)row_number(query, first + 4),
        .size = row_number(query, first + 5),
        .allocated = row_number(query, first + 6),
        .parent = row_number(query, first + 8),
        .atime = row_time(query, first + 9),
        .mtime = row_time(query, first + 11),
        .ctime = row_time(query, first + 13),
    };
    if (S_ISREG(inode->mode)) /* the two share a column */
        inode->preallocated = row_number(query, first + 7);
    else
        inode->rdev = row_number(query, first + 7);
}

int inode_rows_load(struct catalog *catalog, uint64_t ino, struct inode *inode)
{
    sqlite3_stmt *row = QUERY(catalog, "SELECT * FROM inode WHERE ino = ?", NUMBER(ino));
    *inode = (struct inode){0};
    if (!row_next(row))
        return -ENOENT;
    row_inode(row, 0, inode);
    row_stop(row);
    return 0;
}

void inode_rows_save(struct catalog *catalog, const struct inode *inode)
{
    EXECUTE(catalog, "REPLACE INTO inode VALUES(?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            NUMBER(inode->ino), NUMBER(inode->mode), NUMBER(inode->uid), NUMBER(inode->gid),
            NUMBER(inode->nlink), NUMBER(inode->size), NUMBER(inode->allocated),
            NUMBER(S_ISREG(inode->mode) ? inode->preallocated : inode->rdev), NUMBER(inode->parent),
            NUMBER(inode->atime.tv_sec), NUMBER(inode->atime.tv_nsec), NUMBER(inode->mtime.tv_sec),
            NUMBER(inode->mtime.tv_nsec), NUMBER(inode->ctime.tv_sec),
            NUMBER(inode->ctime.tv_nsec));
}

void inode_rows_delete(struct catalog *catalog, uint64_t ino)
{
    EXECUTE(catalog, "DELETE FROM inode WHERE ino = ?", NUMBER(ino));
    EXECUTE(catalog, "DELETE FROM target WHERE ino = ?", NUMBER(ino));
    EXECUTE(catalog, "DELETE FROM xattr WHERE ino = ?", NUMBER(ino));
}

void inode_rows_delete_unreachable(struct catalog *catalog)
{
    static const char *const steps[] = {
        "DELETE FROM inode WHERE nlink = 0",
        "DELETE FROM target WHERE ino NOT IN (SELECT ino FROM inode)",
        "DELETE FROM xattr WHERE ino NOT IN (SELECT ino FROM inode)",
        "DELETE FROM entry WHERE ino NOT IN (SELECT ino FROM inode)",
        "DELETE FROM extent WHERE ino NOT IN (SELECT ino FROM inode)",
        "DELETE FROM segment WHERE number NOT IN (SELECT segment FROM extent)",
    };

    for (size_t i = 0; i < COUNT_OF(steps); i++)
        row_next(catalog_query(catalog, steps[i]));
}

uint64_t inode_rows_next_orphan(struct catalog *catalog, uint64_t ino)
{
    return row_single(
        QUERY(catalog, "SELECT ino FROM inode WHERE ino > ? AND nlink = 0", NUMBER(ino)));
}

void inode_rows_add_allocated(struct catalog *catalog, uint64_t ino, uint64_t bytes)
{
    EXECUTE(catalog, "UPDATE inode SET allocated = allocated + ? WHERE ino = ?", NUMBER(bytes),
            NUMBER(ino));
}

void inode_rows_set_mtime(struct catalog *catalog, uint64_t ino, struct timespec mtime)
{
    EXECUTE(catalog, "UPDATE inode SET mtime = ?, mtime_ns = ? WHERE ino = ?", NUMBER(mtime.tv_sec),
            NUMBER(mtime.tv_nsec), NUMBER(ino));
}

void inode_rows_touch_directory(struct catalog *catalog, uint64_t ino, int added_links,
                                struct timespec now)
{
    EXECUTE(catalog,
            "UPDATE inode SET nlink = nlink + ?1, mtime = ?2, mtime_ns = ?3, ctime = ?2, "
            "ctime_ns = ?3 WHERE ino = ?4",
            NUMBER(added_links), NUMBER(now.tv_sec), NUMBER(now.tv_nsec), NUMBER(ino));
}

void inode_rows_touch_file(struct catalog *catalog, uint64_t ino, uint64_t size, uint64_t freed,
                           struct timespec now)
{
    EXECUTE(catalog,
            "UPDATE inode SET size = max(size, ?1), allocated = allocated - ?2, mtime = ?3, "
            "mtime_ns = ?4, ctime = ?3, ctime_ns = ?4 WHERE ino = ?5",
            NUMBER(size), NUMBER(freed), NUMBER(now.tv_sec), NUMBER(now.tv_nsec), NUMBER(ino));
}

void inode_rows_add_target(struct catalog *catalog, uint64_t ino, const char *target)
{
    EXECUTE(catalog, "INSERT INTO target VALUES(?, ?)", NUMBER(ino), STRING(target));
}

bool inode_rows_target(struct catalog *catalog, uint64_t ino, char *target, size_t room)
{
    sqlite3_stmt *row = QUERY(catalog, "SELECT path FROM target WHERE ino = ?", NUMBER(ino));

    if (!row_next(row))
        return false;
    row_string(row, 0, target, room);
    row_stop(row);
    return true;
}
