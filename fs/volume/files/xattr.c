#include "fs/volume/files/xattr.h"

#include "fs/volume/catalog/xattr_rows.h"
#include "fs/volume/commit/admission.h"
#include "fs/volume/files/xattr_steps.h"
#include "fs/volume/log/inode.h"

#include <sys/xattr.h>

int xattr_check(struct volume *volume, uint64_t ino, const struct xattr *xattr, int flags)
{
    const size_t length = strlen(xattr->name);
    if (length == 0 || length > XATTR_NAME_LIMIT)
        return -ERANGE;
    if (xattr->value && xattr->size > XATTR_VALUE_LIMIT)
        return -E2BIG;

    const bool present = xattr_rows_get(volume->catalog, ino, xattr->name, NULL, 0) >= 0;
    if (present ? flags & XATTR_CREATE : flags & XATTR_REPLACE)
        return present ? -EEXIST : -ENODATA;

    const uint64_t others = xattr_rows_size_without(volume->catalog, ino, xattr->name);
    return xattr->value && others + length + xattr->size > XATTR_TOTAL_LIMIT ? -ENOSPC : 0;
}

void xattr_store(struct volume *volume, uint64_t ino, const struct xattr *xattr)
{
    xattr_rows_put(volume->catalog, ino, xattr->name, xattr->value, xattr->size);
}

int xattr_set(struct volume *volume, uint64_t ino, const struct xattr *xattr, int flags)
{
    struct inode inode;

    core_lock(volume);
    int error = admission_change(volume, 0, xattr->value ? ADMISSION_ROW + xattr->size : 0);
    if (!error)
        error = inode_rows_load(volume->catalog, ino, &inode);
    if (!error)
        error = xattr_check(volume, ino, xattr, flags);
    if (!error) {
        xattr_store(volume, ino, xattr);
        inode.ctime = inode_now();
        inode_rows_save(volume->catalog, &inode);
    }
    return core_leave(volume, error);
}

ssize_t xattr_get(struct volume *volume, uint64_t ino, const char *name, void *value, size_t room)
{
    core_lock(volume);
    const ssize_t size = xattr_rows_get(volume->catalog, ino, name, value, room);
    core_unlock(volume);
    return room && size > 0 && (size_t)size > room ? -ERANGE : size;
}

ssize_t xattr_list(struct volume *volume, uint64_t ino, char *names, size_t room)
{
    core_lock(volume);
    const size_t size = xattr_rows_list(volume->catalog, ino, names, room);
    core_unlock(volume);
    return room && size > room ? -ERANGE : (ssize_t)size;
}
