/* Whole reads and writes on file descriptors. */
#pragma once

#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

/* Opens for reading. The access time stays as it is, unless the file is another user's. */
int io_open_quietly(int directory, const char *name, int flags);

/* Reads until `size` bytes or the end of input. Returns the count, or a negative errno. */
ssize_t io_read(int fd, void *bytes, size_t size);

/* -ENODATA if the file ends first. */
int io_read_at(int fd, void *bytes, size_t size, uint64_t offset);

int io_write(int fd, const void *bytes, size_t size);
int io_write_at(int fd, const void *bytes, size_t size, uint64_t offset);

/* Succeeds on filesystems that have no such notion. */
int io_sync_directory(int fd);
