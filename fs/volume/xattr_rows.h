/* The two steps of changing an attribute, for calls that change more in the same breath. */
#pragma once

#include "fs/volume/xattr.h"

int xattr_rows_check(struct volume *volume, uint64_t ino, const struct xattr *xattr, int flags);
void xattr_rows_store(struct volume *volume, uint64_t ino, const struct xattr *xattr);
