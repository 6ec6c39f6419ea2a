#include "fs/volume/log/inode.h"

#include "fs/volume/log/buffer.h"
#include "fs/volume/log/extent.h"
#include "fs/volume/store/space.h"

#include <stdlib.h>
#include <sys/param.h>

enum {
    PREFERRED_IO = 128 << 10
};

struct timespec inode_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return now;
}

void inode_describe(struct volume *volume, const struct inode *inode, struct stat *status)
{
    const struct held *held = volume->space->buffered ? held_find(volume, inode->ino) : NULL;
    uint64_t allocated = inode->allocated;

    /* Tools take a file with too few blocks for a sparse one, so a buffer counts in full. */
    if (held && held->buffer)
        allocated = MIN(allocated + held->buffer->size, inode->size);
    allocated = MAX(allocated, inode->preallocated);
    *status = (struct stat){
        .st_ino = inode->ino,
        .st_mode = inode->mode,
        .st_uid = inode->uid,
        .st_gid = inode->gid,
        .st_nlink = inode->nlink,
        .st_size = (off_t)inode->size,
        .st_rdev = inode->rdev,
        .st_blksize = PREFERRED_IO,
        .st_blocks = (blkcnt_t)(ceil_div(allocated, INODE_BLOCK) * (INODE_BLOCK / 512)),
        .st_atim = inode->atime,
        .st_mtim = inode->mtime,
        .st_ctim = inode->ctime,
    };
}

static uint64_t count_data(struct volume *volume, uint64_t ino, uint64_t from, uint64_t to)
{
    struct extents list = extent_list(volume, ino, from, to);
    uint64_t bytes = 0;

    for (size_t i = 0; i < list.count; i++)
        bytes += list.all[i].length;
    free(list.all);
    return bytes;
}

void inode_preallocate(struct volume *volume, uint64_t ino, uint64_t from, uint64_t to,
                       bool punched)
{
    struct inode inode;

    if (inode_rows_load(volume->catalog, ino, &inode) != 0)
        return;
    if (punched) {
        inode.preallocated -= MIN(inode.preallocated, to - from);
    } else {
        from -= from % INODE_BLOCK;
        to = MIN(ceil_div(to, INODE_BLOCK) * INODE_BLOCK, INT64_MAX);
        const uint64_t sum = MAX(inode.preallocated, inode.allocated) + (to - from) -
                             count_data(volume, ino, from, to);
        inode.preallocated = MAX(inode.preallocated, MIN(sum, MAX(inode.size, to)));
    }
    inode_rows_save(volume->catalog, &inode);
}

static void purge(struct volume *volume, uint64_t ino)
{
    buffer_make_way(volume, ino, 0, UINT64_MAX);
    extent_cut(volume, ino, 0, UINT64_MAX);
    inode_rows_delete(volume->catalog, ino);
}

bool inode_let_go(struct volume *volume, uint64_t ino, uint64_t count)
{
    struct held *held = held_find(volume, ino);
    struct inode inode;

    if (!held)
        return false;
    held->count -= MIN(count, held->count);
    if (held->count)
        return false;
    const bool unlinked = inode_rows_load(volume->catalog, ino, &inode) == 0 && inode.nlink == 0;
    if (unlinked)
        purge(volume, ino);
    buffer_drain(volume, ino);
    held_remove(volume, held);
    return unlinked;
}

void inode_save_unlinked(struct volume *volume, const struct inode *inode)
{
    if (inode->nlink || held_find(volume, inode->ino))
        inode_rows_save(volume->catalog, inode);
    else
        purge(volume, inode->ino);
}

bool inode_purge_orphans(struct volume *volume)
{
    uint64_t ino = 0;
    bool any = false;

    while ((ino = inode_rows_next_orphan(volume->catalog, ino))) {
        purge(volume, ino);
        any = true;
    }
    return any;
}
