#include "fs/volume/files/file.h"

#include "fs/volume/commit/admission.h"
#include "fs/volume/log/buffer.h"
#include "fs/volume/log/extent.h"
#include "fs/volume/log/inode.h"
#include "fs/volume/read/reader.h"
#include "fs/volume/store/cache.h"

#include <fcntl.h>
#include <stdlib.h>
#include <sys/param.h>
#include <unistd.h>

static uint8_t zeros[FILE_IO_MAX]; /* never written */

/* A read being put together. Each need belongs to the next part that has no address. */
struct reading {
    struct file_data *data;
    struct needs needs;
};

static int load_regular(struct volume *volume, uint64_t ino, struct inode *inode)
{
    int error = inode_rows_load(volume->catalog, ino, inode);
    if (!error && !S_ISREG(inode->mode))
        return S_ISDIR(inode->mode) ? -EISDIR : -EINVAL;
    return error;
}

static void add_part(struct file_data *data, void *bytes, size_t size, struct blob *blob)
{
    if (!size)
        return;
    data->parts = mem_grow(data->parts, data->count, sizeof *data->parts);
    data->blobs = mem_grow(data->blobs, data->count, sizeof(struct blob *));
    data->parts[data->count] = (struct iovec){bytes, size};
    data->blobs[data->count++] = blob;
    data->size += size;
}

static void add_extent(struct volume *volume, struct reading *reading, const struct extent *extent)
{
    size_t next = reading->needs.count;
    for (needs_add(volume, &reading->needs, *extent); next < reading->needs.count; next++)
        add_part(reading->data, NULL, reading->needs.all[next].extent.length, NULL);
}

static void add_logged(struct volume *volume, struct reading *reading, uint64_t ino, uint64_t from,
                       uint64_t to)
{
    struct extents list = extent_list(volume, ino, from, to);
    for (size_t i = 0; i < list.count; i++) {
        add_part(reading->data, zeros, list.all[i].offset - from, NULL);
        add_extent(volume, reading, &list.all[i]);
        from = list.all[i].offset + list.all[i].length;
    }
    add_part(reading->data, zeros, to - from, NULL);
    free(list.all);
}

/* A buffer is copied, not drained: reading must not bring a write forward (privacy rule 6). */
static void add_range(struct volume *volume, struct reading *reading, uint64_t ino, uint64_t from,
                      uint64_t to)
{
    struct held *held = held_find(volume, ino);
    const struct buffer *buffer = held ? held->buffer : NULL;

    if (held)
        held->served = true;
    if (buffer && buffer->offset < to && from < buffer->offset + buffer->size) {
        uint64_t start = MAX(from, buffer->offset);
        uint64_t stop = MIN(to, buffer->offset + buffer->size);
        struct blob *copy = blob_copy(buffer->bytes + (start - buffer->offset), stop - start);
        add_logged(volume, reading, ino, from, start);
        add_part(reading->data, copy->bytes, copy->size, copy);
        from = stop;
    }
    add_logged(volume, reading, ino, from, to);
}

/*
 * A record that a large read has finished is part of a stream. The kernel has it now, so it makes
 * way before the records that were fetched ahead of it.
 */
static void lend(struct volume *volume, const struct reading *reading, bool complete)
{
    struct file_data *data = reading->data;

    for (size_t i = 0, next = 0; next < reading->needs.count; i++) {
        if (data->parts[i].iov_base)
            continue;
        const struct need *need = &reading->needs.all[next++];
        struct segment *segment = segments_find(volume, need->extent.segment);
        const uint32_t record = (uint32_t)(need->extent.position / volume->payload);
        const size_t start = need->extent.position % volume->payload;
        bool spent = start + need->extent.length == volume->payload && (start == 0 || i == 0) &&
                     data->size > volume->payload;

        data->blobs[i] = need->record;
        data->parts[i].iov_base = need->record ? need->record->bytes + start : NULL;
        if (segment && spent && complete)
            cache_spend(volume, segment, record);
        else if (segment)
            cache_touch(volume, segment, record);
    }
}

static int read_once(struct volume *volume, uint64_t ino, uint64_t offset, size_t size,
                     struct file_data *data)
{
    struct reading reading = {.data = data};
    struct inode inode;

    memset(data, 0, sizeof *data);
    int error = load_regular(volume, ino, &inode);
    if (error || offset >= inode.size)
        return error;
    add_range(volume, &reading, ino, offset, offset + MIN(size, inode.size - offset));
    error = reader_fill(volume, &reading.needs, NULL);
    if (!error)
        error = needs_load(volume, &reading.needs);
    /* A read that starts over must find in memory what it had, or a small spill could starve it. */
    lend(volume, &reading, !error);
    free(reading.needs.all);
    if (error)
        file_data_clear(data);
    return error;
}

int file_read(struct volume *volume, uint64_t ino, uint64_t offset, size_t size,
              struct file_data *data)
{
    int error = size > FILE_IO_MAX ? -EINVAL : -EAGAIN;
    core_lock(volume);
    while (error == -EAGAIN)
        error = read_once(volume, ino, offset, size, data);
    return core_leave(volume, error);
}

void file_data_clear(struct file_data *data)
{
    blobs_drop(data->blobs, data->count);
    free(data->blobs);
    free(data->parts);
    memset(data, 0, sizeof *data);
}

static bool is_too_far(uint64_t offset, uint64_t length)
{
    return offset > FILE_LENGTH_MAX || length > FILE_LENGTH_MAX - offset;
}

static int write_bytes(struct volume *volume, uint64_t ino, uint64_t offset, const void *bytes,
                       size_t size, bool late)
{
    struct inode inode;

    if (size == 0 || size > FILE_IO_MAX)
        return size ? -EINVAL : 0;
    core_lock(volume);
    int error = admission_change(volume, size, 0);
    if (!error)
        error = load_regular(volume, ino, &inode);
    if (error)
        return core_leave(volume, error);

    struct held *held = held_find(volume, ino);
    if (!held || is_too_far(offset, size))
        return core_leave(volume, held ? -EFBIG : -EBADF);
    held->served = true;
    buffer_write(volume, held, offset, bytes, size);
    inode_rows_touch_file(volume->catalog, ino, offset + size, 0, inode_now());
    held->mtime_pinned &= late;
    if (held->mtime_pinned)
        inode_rows_set_mtime(volume->catalog, ino, inode.mtime);
    return core_leave(volume, 0);
}

int file_write(struct volume *volume, uint64_t ino, uint64_t offset, const void *bytes, size_t size)
{
    return write_bytes(volume, ino, offset, bytes, size, false);
}

int file_write_back(struct volume *volume, uint64_t ino, uint64_t offset, const void *bytes,
                    size_t size)
{
    return write_bytes(volume, ino, offset, bytes, size, true);
}

void file_settle(struct volume *volume, uint64_t ino)
{
    core_lock(volume);
    buffer_drain(volume, ino);
    core_unlock(volume);
}

int file_allocate(struct volume *volume, uint64_t ino, int mode, uint64_t offset, uint64_t length)
{
    const bool cutting = mode & (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE);
    struct inode inode;
    uint64_t freed = 0;

    if (mode & ~(FALLOC_FL_KEEP_SIZE | FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE))
        return -EOPNOTSUPP;
    if (is_too_far(offset, length))
        return -EFBIG;
    core_lock(volume);
    int error = cutting ? admission_change(volume, 0, 0) : admission_promise(volume, length);
    if (!error)
        error = load_regular(volume, ino, &inode);
    if (error)
        return core_leave(volume, error);
    inode_preallocate(volume, ino, offset, offset + length, mode & FALLOC_FL_PUNCH_HOLE);
    if (cutting) {
        buffer_make_way(volume, ino, offset, offset + length);
        freed = extent_cut(volume, ino, offset, offset + length);
    }
    inode_rows_touch_file(volume->catalog, ino, mode & FALLOC_FL_KEEP_SIZE ? 0 : offset + length,
                          freed, inode_now());
    return core_leave(volume, 0);
}

static uint64_t seek(struct volume *volume, uint64_t ino, uint64_t offset, bool data)
{
    const struct held *held = held_find(volume, ino);
    uint64_t found = extent_rows_seek(volume->catalog, ino, offset, data);

    if (!held || !held->buffer)
        return found;
    const uint64_t start = held->buffer->offset;
    const uint64_t stop = start + held->buffer->size;
    if (data)
        return offset < stop ? MIN(found, MAX(offset, start)) : found;
    return start <= found && found < stop ? extent_rows_seek(volume->catalog, ino, stop, false)
                                          : found;
}

/* A block with any data in it is data. Programs that use O_DIRECT rely on that alignment. */
static uint64_t seek_block(struct volume *volume, const struct inode *inode, uint64_t offset,
                           bool data)
{
    uint64_t block = offset - offset % INODE_BLOCK;
    uint64_t found = seek(volume, inode->ino, block, true);

    if (data)
        return found == UINT64_MAX ? found : MAX(offset, found - found % INODE_BLOCK);
    while (block < inode->size && found < block + INODE_BLOCK) {
        block = ceil_div(seek(volume, inode->ino, found, false), INODE_BLOCK) * INODE_BLOCK;
        found = block < inode->size ? seek(volume, inode->ino, block, true) : UINT64_MAX;
    }
    return MAX(offset, block);
}

int64_t file_seek(struct volume *volume, uint64_t ino, uint64_t offset, int whence)
{
    struct inode inode;

    core_lock(volume);
    int error =
        whence == SEEK_DATA || whence == SEEK_HOLE ? load_regular(volume, ino, &inode) : -EINVAL;
    if (error || offset >= inode.size)
        return core_leave(volume, error ? error : -ENXIO);
    uint64_t found = seek_block(volume, &inode, offset, whence == SEEK_DATA);
    core_unlock(volume);
    return found == UINT64_MAX ? -ENXIO : (int64_t)MIN(found, inode.size);
}
