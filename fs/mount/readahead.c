#include "fs/mount/readahead.h"

#include <fcntl.h>
#include <sys/param.h>

enum {
    PROOF = 192 << 10,  /* of sequential reading: more than the kernel reads ahead for one byte */
    DISORDER = 4 << 20, /* how far out of order the kernel's own reads may arrive */
    STEP_MAX = 16,
    TRUST = 256, /* bytes that may be asked for ahead, for each that has been read of a window */
};

void readahead_open(struct readahead *ahead, struct volume *volume, uint64_t ino, uint64_t size,
                    int flags)
{
    *ahead = (struct readahead){.volume = volume, .ino = ino, .mark = PROOF};
    pthread_mutex_init(&ahead->lock, NULL);
    if ((flags & O_ACCMODE) == O_WRONLY || !size)
        return;

    const bool whole = size <= SCHEME_SMALL_FILE || size <= file_stride(volume, 1);
    ahead->end = whole ? size : SCHEME_SMALL_FILE;
    ahead->mark = whole ? size : PROOF;
    file_prefetch(volume, &(struct file_prefetch){(flags & O_ACCMODE) == O_RDONLY ? PREFETCH_OPEN
                                                                                  : PREFETCH_IDLE,
                                                  ino, 0, ahead->end});
}

static void end_stream(struct readahead *ahead)
{
    if (ahead->step)
        file_count_stream(ahead->volume, -1);
    ahead->step = 0;
}

/*
 * Stays one window ahead: reading the start of a window asks for the next. The hint starts at the
 * reader, so that what it has yet to read stays in the cache.
 */
static void advance(struct readahead *ahead, uint64_t offset)
{
    if (!ahead->step)
        file_count_stream(ahead->volume, 1);
    ahead->step = MIN(ahead->step + 2, STEP_MAX);
    const uint64_t window = file_stride(ahead->volume, ahead->step);
    const uint64_t next = file_stride(ahead->volume, MIN(ahead->step + 2, STEP_MAX));
    ahead->mark = ahead->end + MIN(next / TRUST, window / 2);
    ahead->end += window;
    file_prefetch(ahead->volume,
                  &(struct file_prefetch){PREFETCH_AHEAD, ahead->ino, offset, ahead->end - offset});
}

void readahead_read(struct readahead *ahead, uint64_t offset, size_t size)
{
    const uint64_t stop = offset + size;

    pthread_mutex_lock(&ahead->lock);
    const uint64_t slack = ahead->step ? DISORDER : size;
    if (stop + slack < ahead->start || offset > ahead->start + slack) {
        end_stream(ahead);
        ahead->start = ahead->end = stop;
        ahead->mark = stop + PROOF;
    }
    ahead->bytes += size;
    ahead->start = MAX(ahead->start, stop);
    ahead->end = MAX(ahead->end, stop);
    if (stop > ahead->mark)
        advance(ahead, offset);
    else if (ahead->step) /* other readers may have pushed the window out of the cache */
        file_prefetch(ahead->volume, &(struct file_prefetch){PREFETCH_RESUME, ahead->ino, offset,
                                                             ahead->end - offset});
    pthread_mutex_unlock(&ahead->lock);
}

void readahead_close(struct readahead *ahead)
{
    end_stream(ahead);
    if (ahead->bytes)
        file_count_read(ahead->volume, ahead->bytes);
    pthread_mutex_destroy(&ahead->lock);
}
