#include "fs/volume/files/tree.h"

#include "fs/volume/commit/admission.h"
#include "fs/volume/commit/commit.h"
#include "fs/volume/files/file.h"
#include "fs/volume/files/xattr_steps.h"
#include "fs/volume/log/buffer.h"
#include "fs/volume/log/extent.h"
#include "fs/volume/log/inode.h"

#include <stdio.h>
#include <sys/param.h>

enum {
    DIRECTORY_SIZE = 4096,
    LINKS_MAX = 1 << 30,
    DOT_COOKIES = 2
};

/* A name in a directory, and what it stands for. */
struct entry {
    struct inode parent;
    const char *name;
    uint64_t cookie; /* 0 if there is no such name */
    struct inode inode;
};

static int find(struct volume *volume, uint64_t parent, const char *name, struct entry *entry)
{
    *entry = (struct entry){.name = name};
    if (strlen(name) > TREE_NAME_MAX)
        return -ENAMETOOLONG;
    if (!*name || strchr(name, '/') || strcmp(name, ".") == 0 || strcmp(name, "..") == 0)
        return -EINVAL;
    if (inode_rows_load(volume->catalog, parent, &entry->parent) != 0 || entry->parent.nlink == 0)
        return -ENOENT;
    if (!S_ISDIR(entry->parent.mode))
        return -ENOTDIR;

    entry->cookie = entry_rows_find(volume->catalog, parent, name, &entry->inode);
    return 0;
}

static int find_present(struct volume *volume, uint64_t parent, const char *name,
                        struct entry *entry)
{
    int error = find(volume, parent, name, entry);
    return !error && !entry->cookie ? -ENOENT : error;
}

static int find_absent(struct volume *volume, uint64_t parent, const char *name,
                       struct entry *entry)
{
    int error = find(volume, parent, name, entry);
    return !error && entry->cookie ? -EEXIST : error;
}

/* Points a name at an inode, and saves that. */
static void bind(struct volume *volume, const struct entry *entry, uint64_t cookie,
                 struct inode *inode, struct timespec now)
{
    entry_rows_put(volume->catalog, entry->parent.ino, entry->name, inode->ino, cookie);
    inode->parent = S_ISDIR(inode->mode) ? entry->parent.ino : 0;
    inode->ctime = now;
    inode_rows_save(volume->catalog, inode);
    inode_rows_touch_directory(volume->catalog, entry->parent.ino, S_ISDIR(inode->mode), now);
}

static void unbind(struct volume *volume, const struct entry *entry, struct timespec now)
{
    entry_rows_delete(volume->catalog, entry->parent.ino, entry->name);
    inode_rows_touch_directory(volume->catalog, entry->parent.ino, -S_ISDIR(entry->inode.mode),
                               now);
}

static void hand_out(struct volume *volume, const struct inode *inode, struct stat *status)
{
    held_add(volume, inode->ino);
    inode_describe(volume, inode, status);
}

int tree_lookup(struct volume *volume, uint64_t parent, const char *name, struct stat *status)
{
    struct entry entry;
    core_lock(volume);
    int error = find_present(volume, parent, name, &entry);
    if (!error)
        hand_out(volume, &entry.inode, status);
    return core_leave(volume, error);
}

static struct inode inode_from_seed(const struct tree_seed *seed, const struct inode *parent,
                                    uint64_t ino)
{
    struct inode inode = {
        .ino = ino, .mode = seed->mode, .uid = seed->uid, .gid = seed->gid, .nlink = 1};

    inode.atime = inode.mtime = inode_now();
    if (parent->mode & S_ISGID) {
        inode.gid = parent->gid;
        inode.mode |= S_ISDIR(seed->mode) ? S_ISGID : 0;
    }
    if (S_ISDIR(seed->mode)) {
        inode.nlink = 2;
        inode.size = inode.allocated = DIRECTORY_SIZE;
    } else if (S_ISLNK(seed->mode)) {
        inode.size = strlen(seed->target);
    } else if (S_ISCHR(seed->mode) || S_ISBLK(seed->mode)) {
        inode.rdev = seed->rdev;
    }
    return inode;
}

int tree_make(struct volume *volume, uint64_t parent, const char *name,
              const struct tree_seed *seed, struct stat *status)
{
    size_t bytes = S_ISLNK(seed->mode) ? strlen(seed->target) : 0;
    struct entry entry;

    if (bytes > TREE_TARGET_MAX)
        return -ENAMETOOLONG;
    for (size_t i = 0; i < seed->xattr_count; i++)
        bytes += seed->xattrs[i].size;
    core_lock(volume);
    int error = admission_change(volume, 0, ADMISSION_ROW + bytes);
    if (!error)
        error = find_absent(volume, parent, name, &entry);
    if (error)
        return core_leave(volume, error);

    struct inode inode = inode_from_seed(seed, &entry.parent, catalog_next(volume->catalog));
    bind(volume, &entry, inode.ino, &inode, inode.mtime);
    if (S_ISLNK(seed->mode))
        inode_rows_add_target(volume->catalog, inode.ino, seed->target);
    for (size_t i = 0; i < seed->xattr_count; i++)
        xattr_store(volume, inode.ino, &seed->xattrs[i]);
    hand_out(volume, &inode, status);
    return core_leave(volume, 0);
}

int tree_link(struct volume *volume, uint64_t ino, uint64_t parent, const char *name,
              struct stat *status)
{
    struct entry entry;
    struct inode inode;

    core_lock(volume);
    int error = admission_change(volume, 0, ADMISSION_ROW);
    if (!error)
        error = find_absent(volume, parent, name, &entry);
    if (!error && (inode_rows_load(volume->catalog, ino, &inode) != 0 || inode.nlink == 0))
        error = -ENOENT;
    if (!error && (S_ISDIR(inode.mode) || inode.nlink == LINKS_MAX))
        error = S_ISDIR(inode.mode) ? -EPERM : -EMLINK;
    if (!error) {
        inode.nlink++;
        bind(volume, &entry, catalog_next(volume->catalog), &inode, inode_now());
        hand_out(volume, &inode, status);
    }
    return core_leave(volume, error);
}

void tree_forget(struct volume *volume, uint64_t ino, uint64_t count)
{
    core_lock(volume);
    if (inode_let_go(volume, ino, count))
        commit_touch(volume);
    core_unlock(volume);
}

int tree_stat(struct volume *volume, uint64_t ino, struct stat *status)
{
    struct inode inode;
    core_lock(volume);
    int error = inode_rows_load(volume->catalog, ino, &inode);
    if (!error)
        inode_describe(volume, &inode, status);
    return core_leave(volume, error);
}

int tree_open_to_write(struct volume *volume, uint64_t ino, struct stat *status)
{
    core_lock(volume);
    held_pin_mtime(volume, ino, false);
    core_unlock(volume);
    return tree_stat(volume, ino, status);
}

static void resize(struct volume *volume, struct inode *inode, uint64_t size)
{
    if (size < inode->size) {
        buffer_make_way(volume, inode->ino, size, UINT64_MAX);
        inode_rows_load(volume->catalog, inode->ino, inode);
        inode->allocated -= extent_cut(volume, inode->ino, size, UINT64_MAX);
    }
    if (size <= inode->size)
        inode->preallocated = MIN(inode->preallocated, size);
    inode->size = size;
}

static void apply(struct volume *volume, struct inode *inode, const struct tree_change *change)
{
    const struct timespec now = inode_now();

    if (change->mask & CHANGE_SIZE) {
        resize(volume, inode, change->size);
        inode->mtime = now;
    }
    if (change->mask & CHANGE_MODE)
        inode->mode = (inode->mode & S_IFMT) | (change->mode & ALLPERMS);
    if (change->mask & CHANGE_UID)
        inode->uid = change->uid;
    if (change->mask & CHANGE_GID)
        inode->gid = change->gid;
    if (change->mask & CHANGE_ATIME)
        inode->atime = change->atime.tv_nsec == UTIME_NOW ? now : change->atime;
    if (change->mask & CHANGE_MTIME)
        inode->mtime = change->mtime.tv_nsec == UTIME_NOW ? now : change->mtime;
    if (change->mask & (CHANGE_MTIME | CHANGE_SIZE))
        held_pin_mtime(volume, inode->ino,
                       change->mask & CHANGE_MTIME && change->mtime.tv_nsec != UTIME_NOW);
    if (change->xattr)
        xattr_store(volume, inode->ino, change->xattr);
    inode->ctime = now;
    inode_rows_save(volume->catalog, inode);
}

int tree_change(struct volume *volume, uint64_t ino, const struct tree_change *change,
                struct stat *status)
{
    struct inode inode;

    if (change->mask & CHANGE_SIZE && change->size > FILE_LENGTH_MAX)
        return -EFBIG;
    core_lock(volume);
    int error = admission_change(volume, 0,
                                 change->xattr && change->xattr->value ? change->xattr->size : 0);
    if (!error)
        error = inode_rows_load(volume->catalog, ino, &inode);
    if (!error && change->mask & CHANGE_SIZE && !S_ISREG(inode.mode))
        error = S_ISDIR(inode.mode) ? -EISDIR : -EINVAL;
    if (!error && change->xattr)
        error = xattr_check(volume, ino, change->xattr, 0);
    if (!error) {
        apply(volume, &inode, change);
        inode_describe(volume, &inode, status);
    }
    return core_leave(volume, error);
}

int tree_readlink(struct volume *volume, uint64_t ino, char target[TREE_TARGET_MAX + 1])
{
    core_lock(volume);
    const bool found = inode_rows_target(volume->catalog, ino, target, TREE_TARGET_MAX + 1);
    return core_leave(volume, found ? 0 : -EINVAL);
}

static int check_removable(struct volume *volume, const struct inode *inode, bool as_directory)
{
    if (S_ISDIR(inode->mode) != as_directory)
        return as_directory ? -ENOTDIR : -EISDIR;
    if (as_directory && !entry_rows_is_empty(volume->catalog, inode->ino))
        return -ENOTEMPTY;
    return 0;
}

static void unlink_entry(struct volume *volume, struct entry *entry, struct timespec now)
{
    unbind(volume, entry, now);
    entry->inode.nlink = S_ISDIR(entry->inode.mode) ? 0 : entry->inode.nlink - 1;
    entry->inode.ctime = now;
    inode_save_unlinked(volume, &entry->inode);
}

int tree_remove(struct volume *volume, uint64_t parent, const char *name, bool directory)
{
    struct entry entry;

    core_lock(volume);
    int error = admission_removal(volume);
    if (!error)
        error = find_present(volume, parent, name, &entry);
    if (!error)
        error = check_removable(volume, &entry.inode, directory);
    if (!error) {
        unlink_entry(volume, &entry, inode_now());
        if (entry.inode.nlink == 0 && S_ISREG(entry.inode.mode))
            commit_note_unlinked(volume, entry.inode.ino);
    }
    return core_leave(volume, error);
}

static bool would_contain_itself(struct volume *volume, const struct inode *moved,
                                 struct inode place)
{
    /* A malformed catalog may have a loop, and no path is longer than there are rows. */
    uint64_t steps = CATALOG_SIZE_MAX / ADMISSION_ROW * 2;

    while (S_ISDIR(moved->mode) && place.ino != moved->ino && place.ino != TREE_ROOT) {
        if (!steps-- || inode_rows_load(volume->catalog, place.parent, &place) != 0)
            break;
    }
    return place.ino == moved->ino;
}

static int check_rename(struct volume *volume, const struct entry *from, const struct entry *to,
                        unsigned flags)
{
    if (flags != 0 && flags != RENAME_NOREPLACE && flags != RENAME_EXCHANGE)
        return -EINVAL;
    if (would_contain_itself(volume, &from->inode, to->parent))
        return -EINVAL;
    if (!to->cookie)
        return flags == RENAME_EXCHANGE ? -ENOENT : 0;
    if (flags == RENAME_NOREPLACE)
        return -EEXIST;
    if (flags == RENAME_EXCHANGE)
        return would_contain_itself(volume, &to->inode, from->parent) ? -EINVAL : 0;
    if (from->inode.ino == to->inode.ino)
        return 0;
    return check_removable(volume, &to->inode, S_ISDIR(from->inode.mode));
}

/*
 * A name that stays keeps its cookie, so a listing in progress does not miss it. So does an entry
 * that is renamed in place, or a program that renames all it lists would never reach the end.
 */
static void rebind(struct volume *volume, struct entry *from, struct entry *to, bool exchange)
{
    const struct timespec now = inode_now();
    uint64_t cookie = to->cookie;

    unbind(volume, from, now);
    if (exchange) {
        unbind(volume, to, now);
        bind(volume, from, from->cookie, &to->inode, now);
    } else if (to->cookie) {
        unlink_entry(volume, to, now);
    } else {
        cookie = from->parent.ino == to->parent.ino ? from->cookie : catalog_next(volume->catalog);
    }
    bind(volume, to, cookie, &from->inode, now);
}

static void leave_behind(struct volume *volume, const struct entry *entry,
                         const struct tree_seed *seed)
{
    struct inode inode = inode_from_seed(seed, &entry->parent, catalog_next(volume->catalog));
    bind(volume, entry, inode.ino, &inode, inode.mtime);
}

int tree_move(struct volume *volume, const struct tree_move *move)
{
    const bool exchange = move->flags == RENAME_EXCHANGE;
    struct entry from;
    struct entry to;

    if (exchange && move->left_behind)
        return -EINVAL;
    core_lock(volume);
    int error = admission_change(volume, 0, move->left_behind ? ADMISSION_ROW : 0);
    if (!error)
        error = find_present(volume, move->parent, move->name, &from);
    if (!error)
        error = find(volume, move->new_parent, move->new_name, &to);
    if (!error)
        error = check_rename(volume, &from, &to, move->flags);
    if (error || from.inode.ino == to.inode.ino)
        return core_leave(volume, error);
    rebind(volume, &from, &to, exchange);
    if (move->left_behind)
        leave_behind(volume, &from, move->left_behind);
    return core_leave(volume, 0);
}

int tree_rename(struct volume *volume, uint64_t parent, const char *name, uint64_t new_parent,
                const char *new_name, unsigned flags)
{
    return tree_move(volume, &(struct tree_move){parent, name, new_parent, new_name, flags});
}

struct visit {
    struct volume *volume;
    bool hold;
    tree_visitor *visitor;
    void *context;
};

static bool visit_entry(void *context, const char *name, uint64_t cookie, const struct inode *inode)
{
    const struct visit *visit = context;
    struct stat status;

    inode_describe(visit->volume, inode, &status);
    const bool accepted = visit->visitor(visit->context, name, &status, cookie);
    if (accepted && visit->hold)
        held_add(visit->volume, inode->ino);
    return accepted;
}

int tree_list(struct volume *volume, uint64_t ino, uint64_t cookie, bool hold, tree_visitor *visit,
              void *context)
{
    struct inode inode;
    struct stat status;

    core_lock(volume);
    int error = inode_rows_load(volume->catalog, ino, &inode);
    if (error || !S_ISDIR(inode.mode))
        return core_leave(volume, error ? error : -ENOTDIR);
    for (; cookie < DOT_COOKIES; cookie++) {
        status = (struct stat){.st_ino = cookie ? inode.parent : ino, .st_mode = S_IFDIR};
        if (!visit(context, cookie ? ".." : ".", &status, cookie + 1))
            return core_leave(volume, 0);
    }
    entry_rows_list(volume->catalog, ino, cookie, visit_entry,
                    &(struct visit){volume, hold, visit, context});
    return core_leave(volume, 0);
}
