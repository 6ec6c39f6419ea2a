#include "fs/volume/log/buffer.h"

#include "fs/volume/catalog/inode_rows.h"
#include "fs/volume/log/extent.h"
#include "fs/volume/store/space.h"

#include <stdlib.h>
#include <sys/param.h>

enum {
    BUFFER_MAX = 16 << 20, /* so a file of this size enters the log in one piece */
    ALONE_MAX = 1 << 20,   /* of a buffer past that point, while there is no other */
    TOTAL_MAX = 48 << 20,
    DIRECT_MIN = 64 << 10,
    ROOM_SPARE = 256, /* for the small writes that may follow */
};

struct buffers {
    TAILQ_HEAD(, buffer) all;
    size_t count;
    uint64_t last_writer; /* the inode */
};

struct buffers *buffers_new(void)
{
    struct buffers *buffers = mem_zeroed(1, sizeof *buffers);

    TAILQ_INIT(&buffers->all);
    return buffers;
}

void buffers_free(struct buffers *buffers)
{
    for (struct buffer *buffer = TAILQ_FIRST(&buffers->all), *next; buffer; buffer = next) {
        next = TAILQ_NEXT(buffer, link);
        free(buffer->bytes);
        free(buffer);
    }
    free(buffers);
}

static void write_through(struct volume *volume, uint64_t ino, uint64_t offset,
                          const uint8_t *bytes, size_t size)
{
    inode_rows_add_allocated(volume->catalog, ino, extent_write(volume, ino, offset, bytes, size));
}

static void discard(struct volume *volume, struct held *held)
{
    struct buffer *buffer = held->buffer;

    TAILQ_REMOVE(&volume->buffers->all, buffer, link);
    volume->buffers->count--;
    volume->space->buffered -= buffer->size;
    held->buffer = NULL;
    free(buffer->bytes);
    free(buffer);
}

static void drain(struct volume *volume, struct held *held)
{
    const struct buffer *buffer = held->buffer;
    write_through(volume, held->ino, buffer->offset, buffer->bytes, buffer->size);
    discard(volume, held);
}

static void absorb(struct volume *volume, struct held *held, uint64_t offset, const uint8_t *bytes,
                   size_t size)
{
    struct buffers *buffers = volume->buffers;

    if (!held->buffer) {
        held->buffer = mem_zeroed(1, sizeof *held->buffer);
        *held->buffer = (struct buffer){.held = held, .offset = offset};
        TAILQ_INSERT_TAIL(&buffers->all, held->buffer, link);
        buffers->count++;
    }
    struct buffer *buffer = held->buffer;
    const size_t end = MAX(offset - buffer->offset + size, buffer->size);
    if (!buffer->bytes || end > buffer->room) {
        buffer->room = MAX(end, 2 * buffer->room) + ROOM_SPARE;
        buffer->bytes = mem_checked(realloc(buffer->bytes, buffer->room));
    }
    memcpy(buffer->bytes + (offset - buffer->offset), bytes, size);
    volume->space->buffered += end - buffer->size;
    buffer->size = end;
}

void buffer_write(struct volume *volume, struct held *held, uint64_t offset, const uint8_t *bytes,
                  size_t size)
{
    struct buffers *buffers = volume->buffers;
    const bool streaming = buffers->last_writer == held->ino && offset >= BUFFER_MAX;

    buffers->last_writer = held->ino;
    if (held->buffer &&
        (offset < held->buffer->offset || offset - held->buffer->offset > held->buffer->size))
        drain(volume, held);
    if (streaming && buffers->count == 0 && size >= DIRECT_MIN) {
        write_through(volume, held->ino, offset, bytes, size);
        return;
    }
    absorb(volume, held, offset, bytes, size);
    if (held->buffer->size >= (streaming && buffers->count == 1 ? ALONE_MAX : BUFFER_MAX))
        drain(volume, held);
    if (volume->space->buffered > TOTAL_MAX)
        buffer_drain_all(volume);
}

void buffer_drain(struct volume *volume, uint64_t ino)
{
    buffer_make_way(volume, ino, 0, 0);
}

void buffer_drain_all(struct volume *volume)
{
    struct buffer *buffer = TAILQ_FIRST(&volume->buffers->all);
    while (buffer) {
        struct buffer *next = TAILQ_NEXT(buffer, link);
        drain(volume, buffer->held);
        buffer = next;
    }
}

void buffer_make_way(struct volume *volume, uint64_t ino, uint64_t from, uint64_t to)
{
    struct held *held = held_find(volume, ino);
    const struct buffer *buffer = held ? held->buffer : NULL;

    if (buffer && from <= buffer->offset && to >= buffer->offset + buffer->size)
        discard(volume, held);
    else if (buffer)
        drain(volume, held);
}
