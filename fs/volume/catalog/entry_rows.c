#include "fs/volume/catalog/entry_rows.h"

#include "fs/volume/catalog/query.h"

uint64_t entry_rows_find(struct catalog *catalog, uint64_t parent, const char *name,
                         struct inode *inode)
{
    sqlite3_stmt *row = QUERY(catalog,
                              "SELECT cookie, inode.* FROM entry JOIN inode USING(ino) WHERE "
                              "entry.parent = ? AND name = ?",
                              NUMBER(parent), STRING(name));
    if (!row_next(row))
        return 0;
    const uint64_t cookie = row_number(row, 0);
    row_inode(row, 1, inode);
    row_stop(row);
    return cookie;
}

void entry_rows_put(struct catalog *catalog, uint64_t parent, const char *name, uint64_t ino,
                    uint64_t cookie)
{
    EXECUTE(catalog, "REPLACE INTO entry VALUES(?, ?, ?, ?)", NUMBER(parent), STRING(name),
            NUMBER(ino), NUMBER(cookie));
}

void entry_rows_delete(struct catalog *catalog, uint64_t parent, const char *name)
{
    EXECUTE(catalog, "DELETE FROM entry WHERE parent = ? AND name = ?", NUMBER(parent),
            STRING(name));
}

bool entry_rows_is_empty(struct catalog *catalog, uint64_t parent)
{
    return !row_single(QUERY(catalog, "SELECT 1 FROM entry WHERE parent = ?", NUMBER(parent)));
}

void entry_rows_name_of(struct catalog *catalog, uint64_t parent, uint64_t ino,
                        char name[ENTRY_NAME_MAX + 1])
{
    sqlite3_stmt *row = QUERY(catalog, "SELECT name FROM entry WHERE parent = ? AND ino = ?",
                              NUMBER(parent), NUMBER(ino));
    name[0] = '\0';
    if (row_next(row))
        row_string(row, 0, name, ENTRY_NAME_MAX + 1);
    row_stop(row);
}

void entry_rows_list(struct catalog *catalog, uint64_t parent, uint64_t after,
                     bool (*visit)(void *context, const char *name, uint64_t cookie,
                                   const struct inode *inode),
                     void *context)
{
    sqlite3_stmt *row = QUERY(catalog,
                              "SELECT name, cookie, inode.* FROM entry JOIN inode USING(ino) "
                              "WHERE entry.parent = ? AND cookie > ? ORDER BY cookie",
                              NUMBER(parent), NUMBER(after));
    for (bool go_on = true; go_on && row_next(row);) {
        char name[ENTRY_NAME_MAX + 1];
        struct inode inode;
        row_string(row, 0, name, sizeof name);
        row_inode(row, 2, &inode);
        go_on = visit(context, name, row_number(row, 1), &inode);
    }
    row_stop(row);
}

void entry_rows_each(struct catalog *catalog,
                     bool (*visit)(void *context, uint64_t parent, const char *name, uint64_t ino),
                     void *context)
{
    sqlite3_stmt *row = catalog_query(catalog, "SELECT parent, name, ino FROM entry");

    for (bool go_on = true; go_on && row_next(row);) {
        char name[ENTRY_NAME_MAX + 1];
        row_string(row, 1, name, sizeof name);
        go_on = visit(context, row_number(row, 0), name, row_number(row, 2));
    }
    row_stop(row);
}
