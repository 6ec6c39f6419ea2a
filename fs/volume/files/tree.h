/*
 * Names and inodes. Each call is atomic: a commit holds all of it or none. Errors are those of the
 * matching system call. Permissions are the caller's business, and reading never changes atime.
 *
 * Inode numbers are never reused. A call that `holds` an inode counts a reference, and an inode
 * with no links lives until tree_forget has taken them all back.
 */
#pragma once

#include "fs/volume/catalog/entry_rows.h"
#include "fs/volume/files/xattr.h"

#include <sys/stat.h>

enum {
    TREE_ROOT = INODE_ROOT,
    TREE_NAME_MAX = ENTRY_NAME_MAX,
    TREE_TARGET_MAX = 4095
};

/* In a set-group-ID directory the group is inherited, and by a directory the bit too. */
struct tree_seed {
    mode_t mode;
    uid_t uid;
    gid_t gid;
    dev_t rdev;
    const char *target; /* of a symbolic link */
    const struct xattr *xattrs;
    size_t xattr_count;
};

enum {
    CHANGE_MODE = 1,
    CHANGE_UID = 2,
    CHANGE_GID = 4,
    CHANGE_SIZE = 8,
    CHANGE_ATIME = 16,
    CHANGE_MTIME = 32,
};

/* ctime always becomes now. So does mtime with CHANGE_SIZE, unless it is given. */
struct tree_change {
    unsigned mask;
    mode_t mode; /* the permission bits count */
    uid_t uid;
    gid_t gid;
    uint64_t size;
    struct timespec atime, mtime; /* tv_nsec may be UTIME_NOW */
    const struct xattr *xattr;    /* unless NULL, set or removed in the same step */
};

/* These three hold the inode. */
int tree_lookup(struct volume *volume, uint64_t parent, const char *name, struct stat *status);
int tree_make(struct volume *volume, uint64_t parent, const char *name,
              const struct tree_seed *seed, struct stat *status);
int tree_link(struct volume *volume, uint64_t ino, uint64_t parent, const char *name,
              struct stat *status);
void tree_forget(struct volume *volume, uint64_t ino, uint64_t count);

int tree_stat(struct volume *volume, uint64_t ino, struct stat *status);

/* tree_stat for a file that is being opened for writing: see file_write_back. */
int tree_open_to_write(struct volume *volume, uint64_t ino, struct stat *status);

int tree_change(struct volume *volume, uint64_t ino, const struct tree_change *change,
                struct stat *status);
int tree_readlink(struct volume *volume, uint64_t ino, char target[TREE_TARGET_MAX + 1]);

/* unlink, or rmdir if `directory`. */
int tree_remove(struct volume *volume, uint64_t parent, const char *name, bool directory);

/* `flags` is 0, RENAME_NOREPLACE or RENAME_EXCHANGE. */
int tree_rename(struct volume *volume, uint64_t parent, const char *name, uint64_t new_parent,
                const char *new_name, unsigned flags);

struct tree_move {
    uint64_t parent;
    const char *name;
    uint64_t new_parent;
    const char *new_name;
    unsigned flags;
    const struct tree_seed *left_behind; /* unless NULL, a device that takes the old name */
};

/* tree_rename, which can also do what RENAME_WHITEOUT asks. */
int tree_move(struct volume *volume, const struct tree_move *move);

/* Returns false to refuse the entry and end the listing. It must not call into the volume. */
typedef bool tree_visitor(void *context, const char *name, const struct stat *status,
                          uint64_t cookie);

/*
 * Visits ".", ".." and the entries in the order they were made, starting after `cookie` (0 at
 * first). A cookie stays valid whatever is removed. With `hold`, holds each entry that is accepted,
 * except the first two.
 */
int tree_list(struct volume *volume, uint64_t ino, uint64_t cookie, bool hold, tree_visitor *visit,
              void *context);
