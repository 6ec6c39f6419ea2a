#include "backend/directory.h"

#include "backend/listing.h"
#include "backend/scan.h"
#include "util/bytes.h"
#include "util/io.h"
#include "util/mem.h"
#include "util/path.h"

#include <dirent.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <linux/magic.h>
#include <openssl/rand.h>
#include <openssl/sha.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/param.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/statvfs.h>
#include <unistd.h>

enum {
    WRITE_STEP = 2 << 20,
    INODES_LEAST = 3 /* for a claim, a segment and a commit */
};

struct directory {
    struct driver driver;
    char *path;
    unsigned path_flags, threads;
    uint8_t machine[16];
    struct share_map *share_map;
    int fd;   /* during a request */
    int lock; /* a descriptor that holds the lock, or -1 */
};

/* Filesystems without locks count as unlocked: claims keep two writers apart there. */
static bool locked_by_other(struct directory *self, unsigned flags, const struct stat *current)
{
    struct stat held;
    if (!(flags & (LIST_LOCK_SHARED | LIST_LOCK_EXCLUSIVE)))
        return false;
    if (self->lock >= 0 && (fstat(self->lock, &held) != 0 || held.st_ino != current->st_ino ||
                            held.st_dev != current->st_dev)) {
        close(self->lock);
        self->lock = -1;
    }
    if (self->lock < 0)
        self->lock = fcntl(self->fd, F_DUPFD_CLOEXEC, 0);
    int mode = flags & LIST_LOCK_EXCLUSIVE ? LOCK_EX : LOCK_SH;
    return flock(self->lock, mode | LOCK_NB) != 0 && errno == EWOULDBLOCK;
}

/* The mode settles nearly every case, and saves a second call for each file. */
static bool is_read_denied(const struct directory *self, const char *name,
                           const struct stat *status, uid_t user)
{
    if (status->st_uid == user && status->st_mode & S_IRUSR)
        return false;
    return faccessat(self->fd, name, R_OK, 0) != 0 && (errno == EACCES || errno == EPERM);
}

static int list_file(struct directory *self, unsigned flags, const char *name, uid_t user,
                     struct listing *listing)
{
    struct stat status;

    if (flags & LIST_NAMES) {
        listing_add(listing, name, 0);
    } else if (fstatat(self->fd, name, &status, AT_SYMLINK_NOFOLLOW) != 0) {
        const bool broken = errno == EIO || errno == EUCLEAN || errno == EBADMSG;
        if (!broken || !(flags & LIST_ACCESS))
            return errno == ENOENT ? 0 : -errno;
        listing_add(listing, name, 0)->read_error = -EIO;
    } else if (S_ISREG(status.st_mode)) {
        const bool denied = flags & LIST_ACCESS && is_read_denied(self, name, &status, user);
        listing_add(listing, name, (uint64_t)status.st_size)->read_error = denied ? -EACCES : 0;
    } else {
        listing->strangers++;
    }
    return 0;
}

/* What systems and file managers leave in any directory says nothing about whose it is. */
static bool is_litter(const char *name)
{
    static const char *const patterns[] = {
        ".",
        "..",
        "lost+found",
        ".DS_Store",
        "._*",
        ".fseventsd",
        ".Spotlight-V100",
        ".TemporaryItems",
        ".Trash*",
        ".localized",
        "Thumbs.db",
        "desktop.ini",
        "$RECYCLE.BIN",
        "System Volume Information",
        ".directory",
        "@eaDir",
        "#recycle",
        ".snapshot",
        ".snapshots",
        ".zfs",
        ".nfs[0-9a-f]*",
        ".fuse_hidden*",
        ".keep",
        ".gitkeep",
    };

    for (size_t i = 0; i < COUNT_OF(patterns); i++) {
        if (fnmatch(patterns[i], name, FNM_CASEFOLD) == 0)
            return true;
    }
    return false;
}

static int list_files(struct directory *self, unsigned flags, struct listing *listing)
{
    int fd = io_open_quietly(self->fd, ".", O_DIRECTORY);
    if (fd < 0)
        return fd;
    DIR *stream = fdopendir(fd);
    const uid_t user = getuid();
    int error = 0;

    if (!stream) {
        error = -errno;
        close(fd);
        return error;
    }
    while (!error) {
        errno = 0;
        const struct dirent *entry = readdir(stream);
        if (!entry) {
            error = -errno;
            break;
        }
        const char *name = entry->d_name;
        if (!name_is_valid(name))
            listing->strangers += !is_litter(name);
        else
            error = list_file(self, flags, name, user, listing);
        driver_pulse(&self->driver);
    }
    closedir(stream);
    return error;
}

/* Others, such as rclone's, say that none is free and mean nothing by it. */
static bool counts_inodes(const struct directory *self)
{
    struct statfs kind;
    return fstatfs(self->fd, &kind) == 0 &&
           (kind.f_type == EXT4_SUPER_MAGIC || kind.f_type == XFS_SUPER_MAGIC ||
            kind.f_type == TMPFS_MAGIC);
}

static int list(struct directory *self, unsigned flags, struct blob **reply)
{
    struct listing listing = {.available = UINT64_MAX, .capacity = UINT64_MAX};
    struct statvfs space;
    struct stat status;

    if (fstat(self->fd, &status) != 0)
        return -errno;
    if (fstatvfs(self->fd, &space) == 0 && space.f_blocks) {
        listing.available = (uint64_t)space.f_bavail * space.f_frsize;
        listing.capacity = (uint64_t)space.f_blocks * space.f_frsize;
        if (space.f_files && space.f_favail < INODES_LEAST && counts_inodes(self))
            listing.available = 0;
    }
    memcpy(listing.machine, self->machine, sizeof listing.machine);
    listing.device = status.st_dev;
    listing.inode = status.st_ino;
    listing.locked_by_other = locked_by_other(self, flags, &status);
    listing.knows_parts = flags & LIST_ACCESS;
    if (flags & LIST_ACCESS && faccessat(self->fd, ".", W_OK, 0) != 0 &&
        (errno == EROFS || errno == EACCES || errno == EPERM))
        listing.write_error = -errno;

    if (!(flags & (LIST_BRIEF | LIST_NAMES)))
        self->driver.remote = !share_map_is_local(self->fd);
    int error = flags & LIST_BRIEF ? 0 : list_files(self, flags, &listing);
    if (!error)
        *reply = listing_encode(&listing);
    listing_clear(&listing);
    return error;
}

static int get(struct directory *self, const char *name, size_t limit, struct blob **reply)
{
    uint64_t size = 0;
    int fd = share_map_open(self->fd, name, &size);
    if (fd < 0)
        return fd;
    struct blob *file = size <= MIN(limit, FILE_SIZE_MAX) ? blob_new(size) : NULL;
    int error = file ? share_map_read(self->share_map, fd, file->bytes, size) : -EBADMSG;
    close(fd);
    if (error)
        blob_drop(file);
    else
        *reply = file;
    return error;
}

static int digest(struct directory *self, const char *name, struct blob **reply)
{
    struct blob *file = NULL;
    int error = get(self, name, FILE_SIZE_MAX, &file);
    if (file) {
        *reply = blob_new(DIGEST_SIZE);
        SHA256(file->bytes, file->size, (*reply)->bytes);
        blob_drop(file);
    }
    return error;
}

static int write_file(struct directory *self, const char *name, const struct blob *body)
{
    int fd = openat(self->fd, name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (fd < 0)
        return -errno;
    int error = 0;
    owner_give(fd, owner_of(self->fd, self->driver.owner));
    for (size_t at = 0; !error && body && at < body->size; at += WRITE_STEP) {
        size_t size = MIN(body->size - at, WRITE_STEP);
        error = io_write(fd, body->bytes + at, size);
        if (!error && at + size < body->size) /* lets the disk start while we copy the rest */
            sync_file_range(fd, (off_t)at, (off_t)size, SYNC_FILE_RANGE_WRITE);
        driver_pulse(&self->driver);
    }
    if (!error && fsync(fd) != 0)
        error = -errno;
    if (close(fd) != 0 && !error)
        error = -errno;
    return error;
}

/* Only a repair replaces a file. Where a rename cannot, the damaged copy is removed first. */
static int publish(struct directory *self, const char *temporary, const char *name)
{
    if (renameat(self->fd, temporary, self->fd, name) == 0)
        return 0;
    int error = -errno;
    if ((error != -EEXIST && error != -EPERM) || unlinkat(self->fd, name, 0) != 0)
        return error;
    return renameat(self->fd, temporary, self->fd, name) == 0 ? 0 : -errno;
}

static int put(struct directory *self, const char *name, const struct blob *body)
{
    char temporary[NAME_SIZE];
    uint8_t random[8];

    if (body && body->size > FILE_SIZE_MAX) /* it could never be read back */
        return -EINVAL;
    if (RAND_bytes(random, sizeof random) != 1)
        return -EIO;
    hex_write(stpcpy(temporary, NAME_TEMPORARY), random, sizeof random);
    int error = write_file(self, temporary, body);
    if (!error)
        error = publish(self, temporary, name);
    if (error)
        unlinkat(self->fd, temporary, 0);
    share_map_forget(self->share_map, name);
    return error ? error : io_sync_directory(self->fd);
}

static int remove_files(struct directory *self, const struct blob *names)
{
    if (!names || !names->size || names->bytes[names->size - 1])
        return -EINVAL;
    const char *end = (const char *)names->bytes + names->size;
    for (const char *name = (const char *)names->bytes; name < end; name += strlen(name) + 1) {
        if (!name_is_valid(name))
            return -EINVAL;
        share_map_forget(self->share_map, name);
        if (unlinkat(self->fd, name, 0) != 0 && errno != ENOENT)
            return -errno;
        driver_pulse(&self->driver);
    }
    return io_sync_directory(self->fd);
}

static int compute(struct directory *self, const struct request *request, struct blob **reply)
{
    struct scan_source source = {&self->driver, self->share_map, self->fd, self->threads};
    struct task task;
    if (task_decode(request, &task) != 0)
        return -EINVAL;

    struct blob *answer = blob_new(task_reply_size(&task));
    int error = op_is_scan(task.op)        ? scan_answer(&source, &task, answer->bytes)
                : task.op == OP_READ_PARTS ? scan_copy(&source, &task, answer->bytes)
                : task.op == OP_AUDIT      ? scan_audit(&source, &task, answer->bytes)
                : task.op == OP_VERIFY     ? scan_verify(&source, &task, answer->bytes)
                : task.op == OP_SCRUB      ? scan_scrub(&source, &task, answer->bytes)
                                           : scan_help(&source, &task, answer->bytes);
    task_clear(&task);
    if (error)
        blob_drop(answer);
    else
        *reply = answer;
    return error;
}

static int dispatch(struct directory *self, const struct request *request, struct blob **reply)
{
    struct stat status;
    int error = 0;

    if (request->anchor[0] && !name_is_valid(request->anchor))
        return -EINVAL;
    if (request->anchor[0] && fstatat(self->fd, request->anchor, &status, AT_SYMLINK_NOFOLLOW) != 0)
        return errno == ENOENT ? -ENXIO : -errno;

    bool named = name_is_valid(request->name);
    switch (request->op) {
    case OP_CREATE:
        break;
    case OP_LIST:
        return list(self, request->flags & ~(unsigned)LIST_NAMES, reply);
    case OP_GET:
        return named ? get(self, request->name, request->reply_size, reply) : -EINVAL;
    case OP_DIGEST:
        return named ? digest(self, request->name, reply) : -EINVAL;
    case OP_PUT:
        error = named ? put(self, request->name, request->body) : -EINVAL;
        break;
    case OP_REMOVE:
        error = remove_files(self, request->body);
        break;
    case OP_SCAN:
    case OP_AUDIT:
    case OP_VERIFY:
    case OP_SCRUB:
    case OP_HELP:
    case OP_SCAN_PARTS:
    case OP_READ_PARTS:
        return compute(self, request, reply);
    default:
        return -ENOSYS;
    }
    const bool with_names = request->op == OP_PUT && request->flags & LIST_NAMES;
    return error ? error : list(self, with_names ? LIST_NAMES : LIST_BRIEF, reply);
}

static int finish(struct driver *driver, const struct request *request, struct blob **reply,
                  struct errmsg *why)
{
    struct directory *self = (struct directory *)driver;
    bool creates = request->op == OP_CREATE && !request->anchor[0];

    self->fd = creates ? path_make_directory(self->path, self->path_flags, self->driver.owner)
                       : path_open_directory(self->path, self->path_flags);
    int error = self->fd < 0 ? self->fd : dispatch(self, request, reply);
    /* Mappings would pin the space of an emptied directory, and keep a lost disk busy. */
    if (self->fd < 0 || error == -ENXIO)
        share_map_forget_all(self->share_map);
    if (self->fd == -ENOENT)
        return errmsg_set(why, -ENODEV, "the directory does not exist");
    if (self->fd < 0)
        return errmsg_set(why, self->fd, "cannot open the directory: %s", errmsg_reason(self->fd));
    close(self->fd);

    if (error == -ENXIO)
        return errmsg_set(why, error, "its header is gone");
    if (error == -EBADMSG)
        return errmsg_set(why, error, "a file is damaged");
    if (error == -EISDIR) /* a fault of that one name, which must not pass for the backend's */
        return errmsg_set(why, -EPERM, "a directory is in the way of %s; remove it", request->name);
    if (error == -EDQUOT)
        error = -ENOSPC;
    return error ? errmsg_set(why, error, "%s", errmsg_reason(error)) : 0;
}

static void destroy(struct driver *driver)
{
    struct directory *self = (struct directory *)driver;
    if (self->lock >= 0)
        close(self->lock);
    share_map_free(self->share_map);
    free(self->path);
    free(self);
}

/* The boot id tells machines apart and says nothing lasting about one. */
static void identify_machine(uint8_t machine[16])
{
    uint8_t text[64];
    uint8_t hash[DIGEST_SIZE];
    int fd = open("/proc/sys/kernel/random/boot_id", O_RDONLY | O_CLOEXEC);
    ssize_t size = fd < 0 ? -1 : io_read(fd, text, sizeof text);

    if (size <= 0 || !SHA256(text, (size_t)size, hash))
        RAND_bytes(hash, sizeof hash);
    memcpy(machine, hash, 16);
    if (fd >= 0)
        close(fd);
}

struct driver *directory_new(const char *path, bool confined, unsigned threads)
{
    static const struct driver_ops ops = {.finish = finish, .close = destroy};
    struct directory *self = mem_zeroed(1, sizeof *self);

    self->driver.ops = &ops;
    self->path = mem_string(path);
    self->path_flags = confined ? PATH_NO_LINKS : 0;
    self->threads = MAX(threads, 1);
    self->share_map = share_map_new(&self->driver);
    self->lock = -1;
    identify_machine(self->machine);
    return &self->driver;
}
