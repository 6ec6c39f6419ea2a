/* The two steps of xattr_set, for calls in this folder that change more with it. Neither waits. */
#pragma once

#include "fs/volume/core/core.h"
#include "fs/volume/files/xattr.h"

int xattr_check(struct volume *volume, uint64_t ino, const struct xattr *xattr, int flags);
void xattr_store(struct volume *volume, uint64_t ino, const struct xattr *xattr);
