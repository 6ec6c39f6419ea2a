/* The contents of regular files. The caller holds the inode. */
#pragma once

#include "fs/volume/core/handle.h"
#include "fs/volume/core/progress.h"

#include <sys/uio.h>

enum {
    FILE_IO_MAX = 1 << 20
}; /* bytes in one read or write */

#define FILE_LENGTH_MAX ((uint64_t)INT64_MAX)

/* The bytes of a read, lent from the cache. */
struct file_data {
    size_t size; /* short only at the end of the file */
    size_t count;
    struct iovec *parts;
    struct blob **blobs; /* private */
};

/* Waits for a round if it must. After success, release the data with file_data_clear. */
int file_read(struct volume *volume, uint64_t ino, uint64_t offset, size_t size,
              struct file_data *data);
void file_data_clear(struct file_data *data);

/* All or nothing. It never reads, so it never causes a round. */
int file_write(struct volume *volume, uint64_t ino, uint64_t offset, const void *bytes,
               size_t size);

/*
 * file_write for a mapped page, which arrives long after it was changed. If a program has set the
 * time of modification since the file was last written or opened for writing, that time stays.
 */
int file_write_back(struct volume *volume, uint64_t ino, uint64_t offset, const void *bytes,
                    size_t size);

/* Says that a writer has finished, so that files lie in the log in the order they were closed. */
void file_settle(struct volume *volume, uint64_t ino);

/*
 * fallocate(2), with KEEP_SIZE, PUNCH_HOLE and ZERO_RANGE. A log cannot set space aside, so plain
 * allocation only checks that there is room now, sets the size, and counts the blocks.
 */
int file_allocate(struct volume *volume, uint64_t ino, int mode, uint64_t offset, uint64_t length);

/* SEEK_DATA or SEEK_HOLE, in whole blocks. Returns the offset. */
int64_t file_seek(struct volume *volume, uint64_t ino, uint64_t offset, int whence);

enum prefetch_kind {
    PREFETCH_IDLE, /* starts no round, but rides along with one that leaves soon */
    /*
     * Waits for the window to close. It counts as idle if the file's data has passed through since
     * it was first held, because the kernel may have its pages.
     */
    PREFETCH_OPEN,
    PREFETCH_AHEAD,  /* leaves at once, or after the earlier prefetches that it overlaps */
    PREFETCH_RESUME, /* likewise, but only if its first byte is not in the cache */
};

/* Bytes of a file that will probably be read. */
struct file_prefetch {
    enum prefetch_kind kind;
    uint64_t ino, offset, length;
};

/* Queues the records and returns. */
void file_prefetch(struct volume *volume, const struct file_prefetch *request);

/*
 * How many consecutive bytes rung number `step` of a sequential read serves, or the last rung. It
 * is less while several streams share the cache: each counts itself in with 1, and out with -1.
 */
uint64_t file_stride(struct volume *volume, unsigned step);
void file_count_stream(struct volume *volume, int change);

/* Tells that a file has been closed, after so many bytes of it were read. */
void file_count_read(struct volume *volume, uint64_t bytes);

/*
 * Brings whole files into the cache, in as few rounds as they fit, and waits. They need not be
 * held. -EFBIG if neither memory nor the spill can hold them. `progress` may be NULL.
 */
int file_fetch(struct volume *volume, const uint64_t *inos, size_t count,
               const struct progress *progress, struct errmsg *why);

/* About how many bytes of files that can hold. */
uint64_t file_fetch_capacity(struct volume *volume);
