/* The rows of inodes, and which inodes the kernel holds. None of these waits. */
#pragma once

#include "fs/volume/state.h"

#include <sys/stat.h>

enum {
    INODE_BLOCK = 4096 /* programs see space and holes in these units */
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

struct held {
    uint64_t ino; /* first, as the tree's key */
    uint64_t count;
    struct buffer *buffer; /* or NULL */
    bool served;           /* its data has passed through the kernel, which may still have it */
    bool mtime_pinned;     /* a program has set it since the last write or open for writing */
};

struct timespec inode_now(void);

/* -ENOENT if there is none. */
int inode_load(struct volume *volume, uint64_t ino, struct inode *inode);
void inode_save(struct volume *volume, const struct inode *inode);
void inode_describe(struct volume *volume, const struct inode *inode, struct stat *status);

/*
 * Counts the blocks that fallocate(2) gives to bytes [from, to), or with `punched` takes from them.
 * Only the sum is kept, and it errs on the side of more. Call before the size changes.
 */
void inode_preallocate(struct volume *volume, uint64_t ino, uint64_t from, uint64_t to,
                       bool punched);

/* Does nothing unless it is held. */
void inode_pin_mtime(struct volume *volume, uint64_t ino, bool pinned);

/* Reads the columns of an inode's row, starting at `first`. */
void inode_from_row(sqlite3_stmt *row, int first, struct inode *inode);

/* NULL unless it is held. */
struct held *inode_held(const struct volume *volume, uint64_t ino);
void inode_hold(struct volume *volume, uint64_t ino);
void inode_let_go(struct volume *volume, uint64_t ino, uint64_t count);

/* Saves an inode that lost a link, or removes it if it has none left and is not held. */
void inode_save_unlinked(struct volume *volume, const struct inode *inode);

/* Removes every inode with no links, held or not. Returns whether there were any. */
bool inode_purge_orphans(struct volume *volume);

/* Removes an inode's rows from any catalog, and nothing else. */
void inode_delete_rows(struct catalog *catalog, uint64_t ino);

void inode_free_held(struct volume *volume);
