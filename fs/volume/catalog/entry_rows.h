/* The table of names in directories. A name's cookie is its place in a listing, and is never 0. */
#pragma once

#include "fs/volume/catalog/inode_rows.h"

enum {
    ENTRY_NAME_MAX = 255
};

/* Returns the cookie and fills `inode`, or returns 0 if there is no such name. */
uint64_t entry_rows_find(struct catalog *catalog, uint64_t parent, const char *name,
                         struct inode *inode);

/* Takes the place of any entry with that name. */
void entry_rows_put(struct catalog *catalog, uint64_t parent, const char *name, uint64_t ino,
                    uint64_t cookie);
void entry_rows_delete(struct catalog *catalog, uint64_t parent, const char *name);

bool entry_rows_is_empty(struct catalog *catalog, uint64_t parent);

/* A name that `ino` has in `parent`, or "". */
void entry_rows_name_of(struct catalog *catalog, uint64_t parent, uint64_t ino,
                        char name[ENTRY_NAME_MAX + 1]);

/* A visitor returns false to stop, and must not change the table. */

/* The entries of a directory whose cookies are above `after`, in that order. */
void entry_rows_list(struct catalog *catalog, uint64_t parent, uint64_t after,
                     bool (*visit)(void *context, const char *name, uint64_t cookie,
                                   const struct inode *inode),
                     void *context);

/* Every entry of every directory. */
void entry_rows_each(struct catalog *catalog,
                     bool (*visit)(void *context, uint64_t parent, const char *name, uint64_t ino),
                     void *context);
