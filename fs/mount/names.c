/* Requests about names: finding, making, removing, moving and listing them. */
#include "fs/mount/acl.h"
#include "fs/mount/modes.h"
#include "util/mem.h"

#include <stdio.h>
#include <stdlib.h>

static void reply_entry(fuse_req_t req, int error, const struct stat *status)
{
    if (error) {
        reply_result(req, error);
        return;
    }
    struct fuse_entry_param entry = entry_of(status);
    fuse_reply_entry(req, &entry);
}

/*
 * The kernel leaves `dirsync` to us. The change stands even if the sync fails, and an error would
 * make the kernel cache the opposite, so the failure is left for the next fsync to report.
 */
static int changed(fuse_req_t req, int error)
{
    if (!error && session_of(req)->dirsync)
        volume_sync(volume_of(req), NULL);
    return error;
}

static void on_lookup(fuse_req_t req, fuse_ino_t parent, const char *name)
{
    struct stat status;
    int error = tree_lookup(volume_of(req), parent, name, &status);

    /* Inode 0 is an absence that the kernel may cache. */
    if (error == -ENOENT)
        reply_entry(req, 0, &(struct stat){0});
    else
        reply_entry(req, error, &status);
}

static void on_forget(fuse_req_t req, fuse_ino_t ino, uint64_t count)
{
    tree_forget(volume_of(req), ino, count);
    fuse_reply_none(req);
}

static void on_forget_multi(fuse_req_t req, size_t count, struct fuse_forget_data *forgets)
{
    for (size_t i = 0; i < count; i++)
        tree_forget(volume_of(req), forgets[i].ino, forgets[i].nlookup);
    fuse_reply_none(req);
}

int names_make(fuse_req_t req, fuse_ino_t parent, const char *name, struct tree_seed seed,
               struct stat *status)
{
    const struct fuse_ctx *caller = fuse_req_ctx(req);
    uint8_t *inherited = NULL;
    uint8_t *access = NULL;
    struct xattr acls[2];
    size_t size;

    if (!S_ISLNK(seed.mode)) {
        int error = modes_get_acl(volume_of(req), parent, ACL_DEFAULT, &inherited, &size);
        if (error)
            return error;
        seed.mode &= inherited ? acl_to_mode(inherited, size, seed.mode) : ~caller->umask;
    }
    seed.uid = caller->uid;
    seed.gid = caller->gid;
    seed.xattrs = acls;
    if (inherited && S_ISDIR(seed.mode))
        acls[seed.xattr_count++] = (struct xattr){ACL_DEFAULT, inherited, size};
    if (inherited && acl_is_extended(inherited, size)) {
        access = mem_copy(inherited, size);
        acl_from_mode(access, size, seed.mode);
        acls[seed.xattr_count++] = (struct xattr){ACL_ACCESS, access, size};
    }
    int error = tree_make(volume_of(req), parent, name, &seed, status);
    free(access);
    free(inherited);
    return changed(req, error);
}

static void make(fuse_req_t req, fuse_ino_t parent, const char *name, struct tree_seed seed)
{
    struct stat status;
    reply_entry(req, names_make(req, parent, name, seed, &status), &status);
}

static void on_mknod(fuse_req_t req, fuse_ino_t parent, const char *name, mode_t mode, dev_t rdev)
{
    make(req, parent, name, (struct tree_seed){.mode = mode, .rdev = rdev});
}

static void on_mkdir(fuse_req_t req, fuse_ino_t parent, const char *name, mode_t mode)
{
    make(req, parent, name, (struct tree_seed){.mode = S_IFDIR | mode});
}

static void on_symlink(fuse_req_t req, const char *target, fuse_ino_t parent, const char *name)
{
    make(req, parent, name, (struct tree_seed){.mode = S_IFLNK | 0777, .target = target});
}

static void on_link(fuse_req_t req, fuse_ino_t ino, fuse_ino_t parent, const char *name)
{
    struct stat status;
    reply_entry(req, changed(req, tree_link(volume_of(req), ino, parent, name, &status)), &status);
}

static void on_unlink(fuse_req_t req, fuse_ino_t parent, const char *name)
{
    reply_result(req, changed(req, tree_remove(volume_of(req), parent, name, false)));
}

static void on_rmdir(fuse_req_t req, fuse_ino_t parent, const char *name)
{
    reply_result(req, changed(req, tree_remove(volume_of(req), parent, name, true)));
}

/* The kernel's cached listing of a directory that has moved would keep the old inode for "..". */
static void drop_listing(struct session *session, fuse_ino_t parent, const char *name)
{
    struct stat status;

    if (tree_lookup(session->volume, parent, name, &status))
        return;
    if (S_ISDIR(status.st_mode))
        fuse_lowlevel_notify_inval_inode(session->fuse, status.st_ino, 0, 0);
    tree_forget(session->volume, status.st_ino, 1);
}

static void on_rename(fuse_req_t req, fuse_ino_t parent, const char *name, fuse_ino_t new_parent,
                      const char *new_name, unsigned flags)
{
    const struct fuse_ctx *caller = fuse_req_ctx(req);
    const struct tree_seed whiteout = {.mode = S_IFCHR, .uid = caller->uid, .gid = caller->gid};
    const struct tree_move move = {parent,
                                   name,
                                   new_parent,
                                   new_name,
                                   flags & ~(unsigned)RENAME_WHITEOUT,
                                   flags & RENAME_WHITEOUT ? &whiteout : NULL};

    int error = tree_move(volume_of(req), &move);
    if (!error && parent != new_parent) {
        drop_listing(session_of(req), new_parent, new_name);
        if (flags == RENAME_EXCHANGE)
            drop_listing(session_of(req), parent, name);
    }
    reply_result(req, changed(req, error));
}

/* A listing needs no state. After ENOSYS the kernel stops asking, and caches listings. */
static void on_opendir(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *file)
{
    (void)ino;
    file->cache_readdir = file->keep_cache = true;
    if (session_of(req)->opens_directories)
        fuse_reply_open(req, file);
    else
        fuse_reply_err(req, ENOSYS);
}

struct page {
    fuse_req_t req;
    char *bytes;
    size_t used, size;
};

static bool add_entry(void *context, const char *name, const struct stat *status, uint64_t cookie)
{
    struct page *page = context;
    struct fuse_entry_param entry = entry_of(status);
    size_t room = page->size - page->used;
    size_t size = fuse_add_direntry_plus(page->req, page->bytes + page->used, room, name, &entry,
                                         (off_t)cookie);
    if (size > room)
        return false;
    page->used += size;
    return true;
}

/* Attributes cost nothing here, so every listing carries them, and plain readdir is never sent. */
static void on_readdirplus(fuse_req_t req, fuse_ino_t ino, size_t size, off_t cookie,
                           struct fuse_file_info *file)
{
    (void)file;
    struct page page = {.req = req, .bytes = mem_aligned(size), .size = size};
    int error = tree_list(volume_of(req), ino, (uint64_t)cookie, true, add_entry, &page);

    /* Entries that were added are held, so the kernel must hear of them. */
    if (error && page.used == 0)
        reply_result(req, error);
    else
        fuse_reply_buf(req, page.bytes, page.used);
    free(page.bytes);
}

void names_install(struct fuse_lowlevel_ops *ops)
{
    ops->lookup = on_lookup;
    ops->forget = on_forget;
    ops->forget_multi = on_forget_multi;
    ops->mknod = on_mknod;
    ops->mkdir = on_mkdir;
    ops->symlink = on_symlink;
    ops->link = on_link;
    ops->unlink = on_unlink;
    ops->rmdir = on_rmdir;
    ops->rename = on_rename;
    ops->opendir = on_opendir;
    ops->readdirplus = on_readdirplus;
}
