/* What an open file asks for before it is read. */
#pragma once

#include "fs/volume/files/file.h"

/* One per open file. */
struct readahead {
    pthread_mutex_t lock; /* guards the rest */
    struct volume *volume;
    uint64_t ino;
    uint64_t start, end; /* of what has been asked for and not yet read */
    uint64_t mark;       /* a read past this asks for more */
    uint64_t bytes;      /* that have been read */
    unsigned step;       /* of the ladder; 0 until reads prove sequential */
};

/* Queues the start of the file, if open(2) with these flags may mean to read it, and returns. */
void readahead_open(struct readahead *ahead, struct volume *volume, uint64_t ino, uint64_t size,
                    int flags);

/* Call before each file_read. */
void readahead_read(struct readahead *ahead, uint64_t offset, size_t size);

void readahead_close(struct readahead *ahead);
