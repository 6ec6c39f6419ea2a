/*
 * Written bytes on their way to the log: one range for each file. Files that are written side by
 * side would otherwise be interleaved, and each would take many places in a round. None waits.
 */
#pragma once

#include "fs/volume/log/held.h"

#include <sys/queue.h>

struct buffer {
    TAILQ_ENTRY(buffer) link;
    struct held *held;
    uint64_t offset;
    size_t size, room;
    uint8_t *bytes;
};

/* These two need no lock. */
struct buffers *buffers_new(void);
void buffers_free(struct buffers *buffers);

/* These may change the inode's row, so load it afterwards. */
void buffer_write(struct volume *volume, struct held *held, uint64_t offset, const uint8_t *bytes,
                  size_t size);
void buffer_drain(struct volume *volume, uint64_t ino);
void buffer_drain_all(struct volume *volume);

/* Bytes [from, to) are about to be cut, so leaves none of them in a buffer. */
void buffer_make_way(struct volume *volume, uint64_t ino, uint64_t from, uint64_t to);
