/* The tables of inodes and of the targets of symbolic links. */
#pragma once

#include "fs/volume/catalog/catalog.h"

#include <time.h>

enum {
    INODE_ROOT = 1
};

struct inode {
    uint64_t ino;
    uint32_t mode, uid, gid, nlink;
    uint64_t size;
    uint64_t allocated;    /* bytes in extents */
    uint64_t preallocated; /* of a regular file: the least that st_blocks shows, in bytes */
    uint64_t rdev;
    uint64_t parent; /* of a directory */
    struct timespec atime, mtime, ctime;
};

/* -ENOENT if there is none. */
int inode_rows_load(struct catalog *catalog, uint64_t ino, struct inode *inode);
void inode_rows_save(struct catalog *catalog, const struct inode *inode);

/* With its target and its attributes, but not its names or its extents. */
void inode_rows_delete(struct catalog *catalog, uint64_t ino);

/* Deletes every inode with no links, and every row of any table that then belongs to no inode. */
void inode_rows_delete_unreachable(struct catalog *catalog);

/* The first inode above `ino` that has no links, or 0. */
uint64_t inode_rows_next_orphan(struct catalog *catalog, uint64_t ino);

/* These four change a few columns, for less than a load and a save. */
void inode_rows_add_allocated(struct catalog *catalog, uint64_t ino, uint64_t bytes);
void inode_rows_set_mtime(struct catalog *catalog, uint64_t ino, struct timespec mtime);
void inode_rows_touch_directory(struct catalog *catalog, uint64_t ino, int added_links,
                                struct timespec now);

/* The size becomes at least `size`, and `freed` bytes are no longer allocated. */
void inode_rows_touch_file(struct catalog *catalog, uint64_t ino, uint64_t size, uint64_t freed,
                           struct timespec now);

void inode_rows_add_target(struct catalog *catalog, uint64_t ino, const char *target);

/* Returns false if there is none. */
bool inode_rows_target(struct catalog *catalog, uint64_t ino, char *target, size_t room);
