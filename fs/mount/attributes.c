/* Requests about an inode's attributes, plain and extended, and about the volume's. */
#include "fs/mount/acl.h"
#include "fs/mount/modes.h"
#include "util/mem.h"

#include <linux/limits.h>
#include <string.h>
#include <sys/xattr.h>

/*
 * Under allow_root, the kernel would answer any user from its caches. Every path leads through the
 * root, so it is enough that the kernel has to ask about that, and is refused.
 */
static void reply_status(fuse_req_t req, int error, const struct stat *status)
{
    if (error)
        reply_result(req, error);
    else if (session_of(req)->owner_only && status->st_ino == TREE_ROOT)
        fuse_reply_attr(req, status, 0);
    else
        fuse_reply_attr(req, status, CACHE_SECONDS);
}

static void on_getattr(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *file)
{
    (void)file;
    struct stat status;
    reply_status(req, tree_stat(volume_of(req), ino, &status), &status);
}

static bool caller_owns(fuse_req_t req, fuse_ino_t ino)
{
    uid_t caller = fuse_req_ctx(req)->uid;
    struct stat status;

    return caller == 0 || (tree_stat(volume_of(req), ino, &status) == 0 && status.st_uid == caller);
}

static void on_setattr(fuse_req_t req, fuse_ino_t ino, struct stat *given, int fields,
                       struct fuse_file_info *file)
{
    (void)file;
    static const struct {
        int field;
        unsigned change;
    } table[] = {
        {FUSE_SET_ATTR_MODE, CHANGE_MODE},   {FUSE_SET_ATTR_UID, CHANGE_UID},
        {FUSE_SET_ATTR_GID, CHANGE_GID},     {FUSE_SET_ATTR_SIZE, CHANGE_SIZE},
        {FUSE_SET_ATTR_ATIME, CHANGE_ATIME}, {FUSE_SET_ATTR_MTIME, CHANGE_MTIME},
    };
    struct tree_change change = {
        .mode = given->st_mode,
        .uid = given->st_uid,
        .gid = given->st_gid,
        .size = (uint64_t)given->st_size,
        .atime = given->st_atim,
        .mtime = given->st_mtim,
    };
    for (size_t i = 0; i < COUNT_OF(table); i++)
        if (fields & table[i].field)
            change.mask |= table[i].change;
    if (fields & FUSE_SET_ATTR_ATIME_NOW)
        change.atime.tv_nsec = UTIME_NOW;
    if (fields & FUSE_SET_ATTR_MTIME_NOW)
        change.mtime.tv_nsec = UTIME_NOW;

    bool demote = (change.mask & (CHANGE_UID | CHANGE_GID)) || (fields & FUSE_SET_ATTR_KILL_SUID) ||
                  ((change.mask & CHANGE_SIZE) && fuse_req_ctx(req)->uid != 0);
    /*
     * An empty change is what remains of one that only takes privileges away: from chown(-1, -1),
     * or ahead of a write. The kernel lets anyone send the first, so only an owner's counts. A
     * write takes them away by itself.
     */
    if (change.mask == 0)
        demote = caller_owns(req, ino);
    struct stat status;
    reply_status(req, modes_change(req, ino, change, demote, &status), &status);
}

static void on_readlink(fuse_req_t req, fuse_ino_t ino)
{
    char target[TREE_TARGET_MAX + 1];
    int error = tree_readlink(volume_of(req), ino, target);

    if (error < 0)
        reply_result(req, error);
    else
        fuse_reply_readlink(req, target);
}

static void on_statfs(fuse_req_t req, fuse_ino_t ino)
{
    (void)ino;
    struct statvfs space;
    volume_statfs(volume_of(req), &space);
    fuse_reply_statfs(req, &space);
}

static bool is_acl(const char *name)
{
    return strcmp(name, ACL_ACCESS) == 0 || strcmp(name, ACL_DEFAULT) == 0;
}

static bool starts_with(const char *name, const char *prefix)
{
    return strncmp(name, prefix, strlen(prefix)) == 0;
}

/* The kernel checks no permission for other names in "system.", so anyone could set them. */
static int check_name(const char *name)
{
    static const char *const spaces[] = {"user.", "trusted.", "security."};

    for (size_t i = 0; i < COUNT_OF(spaces); i++)
        if (starts_with(name, spaces[i]))
            return name[strlen(spaces[i])] ? 0 : -EINVAL;
    return is_acl(name) ? 0 : -EOPNOTSUPP;
}

static int set_xattr(fuse_req_t req, fuse_ino_t ino, struct xattr xattr, int flags)
{
    int error = check_name(xattr.name);

    if (error)
        return error;
    if (is_acl(xattr.name)) {
        if (xattr.value && !acl_is_valid(xattr.value, xattr.size))
            return -EINVAL;
        if (xattr.value && strcmp(xattr.name, ACL_ACCESS) == 0)
            return modes_set_acl(req, ino, xattr);
        flags = 0; /* an inode with no ACL has the one that its mode implies */
    }
    return xattr_set(volume_of(req), ino, &xattr, flags);
}

static void on_setxattr(fuse_req_t req, fuse_ino_t ino, const char *name, const char *value,
                        size_t size, int flags)
{
    reply_result(req, set_xattr(req, ino, (struct xattr){name, value, size}, flags));
}

static void on_removexattr(fuse_req_t req, fuse_ino_t ino, const char *name)
{
    reply_result(req, set_xattr(req, ino, (struct xattr){.name = name}, XATTR_REPLACE));
}

static void reply_value(fuse_req_t req, const char *value, ssize_t size, size_t room)
{
    if (size < 0)
        reply_result(req, (int)size);
    else if (room == 0)
        fuse_reply_xattr(req, (size_t)size);
    else if ((size_t)size > room)
        reply_result(req, -ERANGE);
    else
        fuse_reply_buf(req, value, (size_t)size);
}

static void on_getxattr(fuse_req_t req, fuse_ino_t ino, const char *name, size_t room)
{
    char value[XATTR_VALUE_LIMIT];
    ssize_t size = check_name(name);

    if (size == 0)
        size = xattr_get(volume_of(req), ino, name, value, sizeof value);
    reply_value(req, value, size, room);
}

/* Returns the size that is left. */
static ssize_t hide_trusted(char *names, size_t size)
{
    size_t kept = 0;

    for (size_t at = 0, length; at < size; at += length) {
        length = strlen(names + at) + 1;
        if (!starts_with(names + at, "trusted.")) {
            memmove(names + kept, names + at, length);
            kept += length;
        }
    }
    return (ssize_t)kept;
}

static void on_listxattr(fuse_req_t req, fuse_ino_t ino, size_t room)
{
    char names[XATTR_LIST_MAX];
    ssize_t size = xattr_list(volume_of(req), ino, names, sizeof names);

    if (size == -ERANGE)
        size = -E2BIG; /* more than the system call can ever return */
    else if (size > 0 && fuse_req_ctx(req)->uid != 0)
        size = hide_trusted(names, (size_t)size);
    reply_value(req, names, size, room);
}

void attributes_install(struct fuse_lowlevel_ops *ops)
{
    ops->getattr = on_getattr;
    ops->setattr = on_setattr;
    ops->readlink = on_readlink;
    ops->statfs = on_statfs;
    ops->setxattr = on_setxattr;
    ops->removexattr = on_removexattr;
    ops->getxattr = on_getxattr;
    ops->listxattr = on_listxattr;
}
