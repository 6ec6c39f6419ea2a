#include "fs/mount/modes.h"

#include "fs/mount/acl.h"
#include "util/mem.h"

#include <limits.h>
#include <stdlib.h>

/* If the caller's other groups cannot be read, the bit goes: that is the safe side. */
static bool may_keep_setgid(fuse_req_t req, gid_t gid)
{
    const struct fuse_ctx *caller = fuse_req_ctx(req);
    if (caller->uid == 0 || caller->gid == gid)
        return true;

    gid_t *groups = mem_zeroed(NGROUPS_MAX, sizeof *groups);
    int count = fuse_req_getgroups(req, NGROUPS_MAX, groups);
    bool member = false;
    for (int i = 0; i < count && i < NGROUPS_MAX; i++)
        member |= groups[i] == gid;
    free(groups);
    return member;
}

static mode_t demoted(fuse_req_t req, const struct stat *status)
{
    mode_t mode = status->st_mode;

    if (S_ISDIR(mode))
        return mode;
    if ((mode & S_ISGID) && ((mode & S_IXGRP) || !may_keep_setgid(req, status->st_gid)))
        mode &= ~(mode_t)S_ISGID;
    return mode & ~(mode_t)S_ISUID;
}

int modes_get_acl(struct volume *volume, uint64_t ino, const char *name, uint8_t **list,
                  size_t *size)
{
    uint8_t value[ACL_SIZE_MAX];
    ssize_t got = xattr_get(volume, ino, name, value, sizeof value);

    *list = NULL;
    *size = 0;
    if (got < 0)
        return got == -ENODATA ? 0 : (int)got;
    if (!acl_is_valid(value, (size_t)got))
        return -EBADMSG;
    *size = (size_t)got;
    *list = mem_copy(value, *size);
    return 0;
}

int modes_change(fuse_req_t req, fuse_ino_t ino, struct tree_change change, bool demote,
                 struct stat *status)
{
    struct session *session = session_of(req);
    struct xattr acl = {.name = ACL_ACCESS};
    uint8_t *list = NULL;
    int error = 0;

    if (!demote && !(change.mask & CHANGE_MODE))
        return tree_change(session->volume, ino, &change, status);

    pthread_mutex_lock(&session->modes);
    if (change.mask & CHANGE_MODE) {
        error = modes_get_acl(session->volume, ino, ACL_ACCESS, &list, &acl.size);
        if (list) {
            acl_from_mode(list, acl.size, change.mode);
            acl.value = list;
            change.xattr = &acl;
        }
    } else if (!(error = tree_stat(session->volume, ino, status))) {
        change.mask |= CHANGE_MODE;
        change.mode = demoted(req, status);
    }
    if (!error)
        error = tree_change(session->volume, ino, &change, status);
    pthread_mutex_unlock(&session->modes);
    free(list);
    return error;
}

int modes_before_write(fuse_req_t req, fuse_ino_t ino)
{
    struct stat status;

    if (fuse_req_ctx(req)->uid == 0)
        return 0;
    int error = tree_stat(volume_of(req), ino, &status);
    if (error || demoted(req, &status) == status.st_mode)
        return error;
    error = modes_change(req, ino, (struct tree_change){0}, true, &status);
    /* The reply carries no mode, and exec would trust the cached one. This waits on no page. */
    fuse_lowlevel_notify_inval_inode(session_of(req)->fuse, ino, -1, 0);
    return error;
}

int modes_set_acl(fuse_req_t req, fuse_ino_t ino, struct xattr acl)
{
    struct session *session = session_of(req);
    struct stat status;

    pthread_mutex_lock(&session->modes);
    int error = tree_stat(session->volume, ino, &status);
    if (!error) {
        struct tree_change change = {
            .mask = CHANGE_MODE,
            .mode = acl_to_mode(acl.value, acl.size, status.st_mode),
            .xattr = &acl,
        };
        if ((change.mode & S_ISGID) && !may_keep_setgid(req, status.st_gid))
            change.mode &= ~(mode_t)S_ISGID;
        if (!acl_is_extended(acl.value, acl.size))
            acl = (struct xattr){.name = ACL_ACCESS};
        error = tree_change(session->volume, ino, &change, &status);
    }
    pthread_mutex_unlock(&session->modes);
    return error;
}
