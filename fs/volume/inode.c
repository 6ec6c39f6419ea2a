#include "fs/volume/inode.h"

#include "fs/volume/extent.h"

#include <search.h>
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

static struct timespec time_from_row(sqlite3_stmt *row, int column)
{
    return (struct timespec){(time_t)row_number(row, column), (long)row_number(row, column + 1)};
}

void inode_from_row(sqlite3_stmt *row, int first, struct inode *inode)
{
    *inode = (struct inode){
        .ino = row_number(row, first),
        .mode = (uint32_t)row_number(row, first + 1),
        .uid = (uint32_t)row_number(row, first + 2),
        .gid = (uint32_t)row_number(row, first + 3),
        .nlink = (uint32_t)row_number(row, first + 4),
        .size = row_number(row, first + 5),
        .allocated = row_number(row, first + 6),
        .parent = row_number(row, first + 8),
        .atime = time_from_row(row, first + 9),
        .mtime = time_from_row(row, first + 11),
        .ctime = time_from_row(row, first + 13),
    };
    if (S_ISREG(inode->mode)) /* the two share a column */
        inode->preallocated = row_number(row, first + 7);
    else
        inode->rdev = row_number(row, first + 7);
}

int inode_load(struct volume *volume, uint64_t ino, struct inode *inode)
{
    sqlite3_stmt *row = QUERY(volume->catalog, "SELECT * FROM inode WHERE ino = ?", NUMBER(ino));
    *inode = (struct inode){0};
    if (!row_next(row))
        return -ENOENT;
    inode_from_row(row, 0, inode);
    row_stop(row);
    return 0;
}

void inode_save(struct volume *volume, const struct inode *inode)
{
    EXECUTE(
        volume->catalog, "REPLACE INTO inode VALUES(?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
        NUMBER(inode->ino), NUMBER(inode->mode), NUMBER(inode->uid), NUMBER(inode->gid),
        NUMBER(inode->nlink), NUMBER(inode->size), NUMBER(inode->allocated),
        NUMBER(S_ISREG(inode->mode) ? inode->preallocated : inode->rdev), NUMBER(inode->parent),
        NUMBER(inode->atime.tv_sec), NUMBER(inode->atime.tv_nsec), NUMBER(inode->mtime.tv_sec),
        NUMBER(inode->mtime.tv_nsec), NUMBER(inode->ctime.tv_sec), NUMBER(inode->ctime.tv_nsec));
}

void inode_describe(struct volume *volume, const struct inode *inode, struct stat *status)
{
    const struct held *held = volume->buffers.count ? inode_held(volume, inode->ino) : NULL;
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

    if (inode_load(volume, ino, &inode) != 0)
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
    inode_save(volume, &inode);
}

void inode_pin_mtime(struct volume *volume, uint64_t ino, bool pinned)
{
    struct held *held = inode_held(volume, ino);
    if (held)
        held->mtime_pinned = pinned;
}

static int compare_inos(const void *a, const void *b)
{
    uint64_t x = *(const uint64_t *)a;
    uint64_t y = *(const uint64_t *)b;
    return (x > y) - (x < y);
}

struct held *inode_held(const struct volume *volume, uint64_t ino)
{
    struct held **found = tfind(&ino, &volume->held, compare_inos);
    return found ? *found : NULL;
}

void inode_hold(struct volume *volume, uint64_t ino)
{
    struct held *held = inode_held(volume, ino);
    if (!held) {
        held = mem_zeroed(1, sizeof *held);
        held->ino = ino;
        mem_checked(tsearch(held, &volume->held, compare_inos));
    }
    held->count++;
}

void inode_delete_rows(struct catalog *catalog, uint64_t ino)
{
    EXECUTE(catalog, "DELETE FROM inode WHERE ino = ?", NUMBER(ino));
    EXECUTE(catalog, "DELETE FROM target WHERE ino = ?", NUMBER(ino));
    EXECUTE(catalog, "DELETE FROM xattr WHERE ino = ?", NUMBER(ino));
}

static void purge(struct volume *volume, uint64_t ino)
{
    buffer_make_way(volume, ino, 0, UINT64_MAX);
    extent_cut(volume, ino, 0, UINT64_MAX);
    inode_delete_rows(volume->catalog, ino);
}

void inode_let_go(struct volume *volume, uint64_t ino, uint64_t count)
{
    struct held *held = inode_held(volume, ino);
    struct inode inode;

    if (!held)
        return;
    held->count -= MIN(count, held->count);
    if (held->count)
        return;
    if (inode_load(volume, ino, &inode) == 0 && inode.nlink == 0) {
        purge(volume, ino);
        commit_touch(volume);
    }
    buffer_drain(volume, ino);
    tdelete(&ino, &volume->held, compare_inos);
    free(held);
}

void inode_save_unlinked(struct volume *volume, const struct inode *inode)
{
    if (inode->nlink || inode_held(volume, inode->ino))
        inode_save(volume, inode);
    else
        purge(volume, inode->ino);
}

bool inode_purge_orphans(struct volume *volume)
{
    uint64_t ino = 0;
    bool any = false;

    while (
        (ino = row_single(QUERY(
             volume->catalog, "SELECT ino FROM inode WHERE ino > ? AND nlink = 0", NUMBER(ino))))) {
        purge(volume, ino);
        any = true;
    }
    return any;
}

static void free_held(void *argument)
{
    struct held *held = argument;
    if (held->buffer)
        free(held->buffer->bytes);
    free(held->buffer);
    free(held);
}

void inode_free_held(struct volume *volume)
{
    tdestroy(volume->held, free_held);
}
