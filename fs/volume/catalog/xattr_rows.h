/* The table of extended attributes. */
#pragma once

#include "fs/volume/catalog/catalog.h"

#include <sys/types.h>

/* Copies at most `room` bytes of the value. Returns its size, or -ENODATA. */
ssize_t xattr_rows_get(struct catalog *catalog, uint64_t ino, const char *name, void *value,
                       size_t room);

/* Likewise for the names, each ending in NUL. */
size_t xattr_rows_list(struct catalog *catalog, uint64_t ino, char *names, size_t room);

/* A `value` of NULL removes it. */
void xattr_rows_put(struct catalog *catalog, uint64_t ino, const char *name, const void *value,
                    size_t size);

/* The bytes in the names and values of an inode's other attributes. */
uint64_t xattr_rows_size_without(struct catalog *catalog, uint64_t ino, const char *name);
