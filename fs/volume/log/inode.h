/* How an inode looks to programs, and when it ceases to exist. None of these waits. */
#pragma once

#include "fs/volume/catalog/inode_rows.h"
#include "fs/volume/core/core.h"

#include <sys/stat.h>

enum {
    INODE_BLOCK = 4096 /* programs see space and holes in these units */
};

struct timespec inode_now(void);

void inode_describe(struct volume *volume, const struct inode *inode, struct stat *status);

/*
 * Counts the blocks that fallocate(2) gives to bytes [from, to), or with `punched` takes from them.
 * Only the sum is kept, and it errs on the side of more. Call before the size changes.
 */
void inode_preallocate(struct volume *volume, uint64_t ino, uint64_t from, uint64_t to,
                       bool punched);

/* Takes back references. Returns true if that removed the inode, which is a change to commit. */
bool inode_let_go(struct volume *volume, uint64_t ino, uint64_t count);

/* Saves an inode that lost a link, or removes it if it has none left and is not held. */
void inode_save_unlinked(struct volume *volume, const struct inode *inode);

/* Removes every inode with no links, held or not. Returns whether there were any. */
bool inode_purge_orphans(struct volume *volume);
