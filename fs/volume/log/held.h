/* The inodes that the kernel holds, and what is known of each meanwhile. None of these waits. */
#pragma once

#include "fs/volume/core/core.h"

struct held {
    uint64_t ino; /* first, as the key of the search tree */
    uint64_t count;
    struct buffer *buffer; /* or NULL */
    bool served;           /* its data has passed through the kernel, which may still have it */
    bool mtime_pinned;     /* a program has set it since the last write or open for writing */
};

/* NULL unless it is held. */
struct held *held_find(const struct volume *volume, uint64_t ino);

/* Counts one more reference. */
void held_add(struct volume *volume, uint64_t ino);

/* Frees one that has no buffer. */
void held_remove(struct volume *volume, struct held *held);
void held_free_all(struct volume *volume);

/* Does nothing unless it is held. */
void held_pin_mtime(struct volume *volume, uint64_t ino, bool pinned);
