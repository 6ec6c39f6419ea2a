/* Extended attributes. They are opaque here, in every namespace. */
#pragma once

#include "fs/volume/core/handle.h"

#include <sys/types.h>

/* The total is per inode and counts names too. Past it, xattr_set fails with -ENOSPC. */
enum {
    XATTR_NAME_LIMIT = 255,
    XATTR_VALUE_LIMIT = 64 << 10,
    XATTR_TOTAL_LIMIT = 1 << 20
};

struct xattr {
    const char *name;
    const void *value; /* NULL to remove */
    size_t size;
};

/* `flags` as for setxattr(2). Removing what is not there fails only with XATTR_REPLACE. */
int xattr_set(struct volume *volume, uint64_t ino, const struct xattr *xattr, int flags);

/* Both return the size. With a `room` of 0 they copy nothing; with too little they fail. */
ssize_t xattr_get(struct volume *volume, uint64_t ino, const char *name, void *value, size_t room);
ssize_t xattr_list(struct volume *volume, uint64_t ino, char *names, size_t room);
