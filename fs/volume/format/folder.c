#include "fs/volume/format/folder.h"

#include "backend/location.h"
#include "util/io.h"
#include "util/mem.h"
#include "util/path.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    STAMP_FILE_SIZE = 34
};

/* In another user's folder, a link must not lead root to write somewhere else. */
static int open_in(const struct folder *folder, const char *name, int flags)
{
    if ((flags & O_ACCMODE) != O_RDONLY && geteuid() != folder->owner.uid)
        flags |= O_NOFOLLOW;
    char *path = mem_format("%s/%s", folder->path, name);
    int fd = open(path, flags | O_CLOEXEC | O_NONBLOCK, 0600);
    int error = -errno;
    free(path);
    return fd < 0 ? error : fd;
}

/* Root gives away only a file that it has made itself, and never one that a link leads to. */
static int create_in(const struct folder *folder, const char *name, int flags)
{
    int fd = open_in(folder, name, flags | O_CREAT | O_EXCL);
    if (fd >= 0)
        owner_give(fd, folder->owner);
    return fd;
}

static int open_or_create_in(const struct folder *folder, const char *name, int flags)
{
    int fd = open_in(folder, name, flags);
    if (fd == -ENOENT)
        fd = create_in(folder, name, flags);
    return fd == -EEXIST ? open_in(folder, name, flags) : fd;
}

static ssize_t read_file(const struct folder *folder, const char *name, char *text, size_t room)
{
    int fd = open_in(folder, name, O_RDONLY);
    if (fd < 0)
        return fd;
    ssize_t size = io_read(fd, text, room);
    close(fd);
    return size;
}

static struct folder *allocate(const char *path)
{
    struct folder *folder = mem_zeroed(1, sizeof *folder);
    folder->path = path_resolve(path);
    folder->lock = folder->shared_lock = -1;

    struct stat status;
    if (stat(folder->path, &status) == 0)
        folder->owner = (struct owner){status.st_uid, status.st_gid};
    return folder;
}

static int read_config(struct folder *folder, struct errmsg *why)
{
    char *text = mem_aligned(CONFIG_SIZE_MAX + 1);
    ssize_t size = read_file(folder, "config", text, CONFIG_SIZE_MAX + 1);
    struct errmsg problem;
    int error = 0;

    if (size == -ENOENT || size == -ENOTDIR || size == -EISDIR)
        error =
            errmsg_set(why, -ENOMEDIUM,
                       "there is no volume at %s; make one with `mpirfs init`, or get a lost one "
                       "back with `mpirfs attach`",
                       folder->path);
    else if (size < 0)
        error = errmsg_set(why, (int)size, "cannot read %s/config: %s", folder->path,
                           errmsg_reason((int)size));
    else if (size > CONFIG_SIZE_MAX)
        error = errmsg_set(why, -EBADMSG, "%s/config is over %d bytes, so it is not one of ours",
                           folder->path, CONFIG_SIZE_MAX);
    else if (config_parse(text, (size_t)size, &folder->config, &problem) != 0)
        error = errmsg_set(why, -EBADMSG, "%s/config, %s", folder->path, problem.text);
    free(text);
    return error;
}

/* Returns when the file was written, or 0 if it holds no stamp. */
static time_t read_stamp(const struct folder *folder, const char *name, struct stamp *stamp)
{
    char text[STAMP_FILE_SIZE + 1] = "";
    struct stat status;
    int fd = open_in(folder, name, O_RDONLY);

    if (fd < 0)
        return 0;
    if (io_read(fd, text, STAMP_FILE_SIZE) == STAMP_FILE_SIZE &&
        strspn(text, "0123456789abcdef-") == STAMP_FILE_SIZE - 1)
        *stamp = (struct stamp){strtoull(text, NULL, 16), strtoull(text + 17, NULL, 16)};
    const time_t written = stamp->ballot && fstat(fd, &status) == 0 ? status.st_mtime : 0;
    close(fd);
    return written;
}

static void read_stamps(struct folder *folder)
{
    folder->seen_at = read_stamp(folder, "seen", &folder->seen);
    read_stamp(folder, "resumed", &folder->resumed);
}

/* To take one for unknown would turn off the guard against a rollback, or let a fork be erased. */
static int check_stamp_is_readable(const struct folder *folder, const char *name,
                                   struct errmsg *why)
{
    int fd = open_in(folder, name, O_RDONLY);

    if (fd >= 0)
        close(fd);
    if (fd >= 0 || fd == -ENOENT)
        return 0;
    return errmsg_set(why, fd, "cannot read %s/%s: %s; make it readable, and try again",
                      folder->path, name, errmsg_reason(fd));
}

int folder_open(const char *path, struct folder **folder, struct errmsg *why)
{
    struct folder *self = allocate(path);
    int error = read_config(self, why);
    if (!error)
        error = check_stamp_is_readable(self, "seen", why);
    if (!error)
        error = check_stamp_is_readable(self, "resumed", why);
    if (error) {
        folder_close(self);
        return error;
    }
    read_stamps(self);
    *folder = self;
    return 0;
}

int folder_new(const char *path, struct folder **folder, struct errmsg *why)
{
    struct folder *self = allocate(path);
    int fd = open_in(self, "config", O_PATH);
    int error = 0;

    if (fd >= 0) {
        close(fd);
        error = errmsg_set(why, -EEXIST, "%s holds a volume already; choose another folder",
                           self->path);
    } else if (fd != -ENOENT) {
        error = errmsg_set(why, fd, "cannot use %s as a volume folder: %s", self->path,
                           errmsg_reason(fd));
    }
    if (error)
        folder_close(self);
    else
        *folder = self;
    return error;
}

/* An open file description lock can be tested without being taken, and dies with its holder. */
static int take_lock(struct folder *folder, int fd, short type, struct errmsg *why)
{
    if (fd < 0)
        return errmsg_set(why, fd, "cannot lock %s: %s", folder->path, errmsg_reason(fd));
    if (fcntl(fd, F_OFD_SETLK, &(struct flock){.l_type = type}) != 0) {
        int error =
            errno == EAGAIN || errno == EACCES
                ? errmsg_set(why, -EBUSY,
                             "the volume %s is in use by another mpirfs process; unmount it, "
                             "or wait for that to end",
                             folder->path)
                : errmsg_errno(why, "lock", folder->path);
        close(fd);
        return error;
    }
    read_stamps(folder); /* only now are they final */
    return 0;
}

int folder_lock_shared(struct folder *folder, struct errmsg *why)
{
    int fd = open_in(folder, "lock", O_RDONLY);
    if (fd == -ENOENT)
        return 0; /* a copy may lack it. The locks on the backends still turn a writer away */

    int error = take_lock(folder, fd, F_RDLCK, why);
    folder->shared_lock = error ? -1 : fd;
    return error;
}

int folder_lock(struct folder *folder, struct errmsg *why)
{
    int fd = open_or_create_in(folder, "lock", O_RDWR);
    if (fd == -EROFS) /* a shared lock is all that can be had. It still keeps out a writer */
        return folder_lock_shared(folder, why);

    int error = take_lock(folder, fd, F_WRLCK, why);
    if (!error) {
        folder->lock = fd;
        folder_post(folder, "");
    }
    return error;
}

void folder_unlock(struct folder *folder)
{
    if (folder->lock >= 0)
        close(folder->lock);
    if (folder->shared_lock >= 0)
        close(folder->shared_lock);
    folder->lock = folder->shared_lock = -1;
}

void folder_close(struct folder *folder)
{
    if (!folder)
        return;
    folder_unlock(folder);
    config_clear(&folder->config);
    free(folder->path);
    free(folder);
}

/* Always the same size, so that it needs no new space on a full disk. */
int folder_post(struct folder *folder, const char *notice)
{
    char text[FOLDER_NOTICE_SIZE] = "";
    snprintf(text, sizeof text, "%s", notice);
    return pwrite(folder->lock, text, sizeof text, 0) < 0 ? -errno : 0;
}

bool folder_in_use(const struct folder *folder, char notice[FOLDER_NOTICE_SIZE])
{
    struct flock lock = {.l_type = F_RDLCK};
    int fd = open_in(folder, "lock", O_RDONLY);

    memset(notice, 0, FOLDER_NOTICE_SIZE);
    if (fd < 0)
        return false;
    bool used = fcntl(fd, F_OFD_GETLK, &lock) == 0 && lock.l_type != F_UNLCK;
    if (used && io_read(fd, notice, FOLDER_NOTICE_SIZE - 1) < 0)
        notice[0] = '\0';
    close(fd);
    return used;
}

char *folder_location(const struct folder *folder, unsigned index)
{
    const char *text = folder->config.locations[index];
    if (!text || location_is_remote(text) || *text == '/')
        return text ? mem_string(text) : NULL;
    return mem_format("%s/%s", folder->path, text);
}

/* A backend inside the folder moves with it. */
void folder_set_location(struct folder *folder, unsigned index, const char *absolute)
{
    char **stored = &folder->config.locations[index];
    size_t length = strlen(folder->path);
    struct location location;

    free(*stored);
    if (absolute && strncmp(absolute, folder->path, length) == 0 && absolute[length] == '/' &&
        location_parse(absolute + length + 1, &location, NULL) == 0 && !*location.host)
        absolute += length + 1;
    *stored = absolute ? mem_string(absolute) : NULL;
}

/* Made with the folder, so that a command which is refused later has nothing to add to it. */
static void make_lock(const struct folder *folder)
{
    static const char blank[FOLDER_NOTICE_SIZE];
    int fd = create_in(folder, "lock", O_WRONLY);
    if (fd >= 0) {
        io_write(fd, blank, sizeof blank);
        close(fd);
    }
}

int folder_save_config(struct folder *folder, struct errmsg *why)
{
    char *text = config_format(&folder->config);
    int directory = path_make_directory(folder->path, 0, (struct owner){0});
    if (directory >= 0)
        unlinkat(directory, "config.new", 0);
    int fd = directory < 0 ? directory : create_in(folder, "config.new", O_WRONLY);
    int error = fd < 0 ? fd : io_write(fd, text, strlen(text));

    if (!error && (fsync(fd) != 0 || renameat(directory, "config.new", directory, "config") != 0))
        error = -errno;
    if (!error) {
        make_lock(folder);
        error = io_sync_directory(directory);
    }
    if (fd >= 0)
        close(fd);
    if (directory >= 0) {
        unlinkat(directory, "config.new", 0);
        close(directory);
    }
    free(text);
    return error ? errmsg_set(why, error, "cannot write %s/config: %s", folder->path,
                              errmsg_reason(error))
                 : 0;
}

static void write_stamp(const struct folder *folder, const char *name, struct stamp stamp,
                        bool durably)
{
    char text[STAMP_FILE_SIZE + 1];
    int fd = open_or_create_in(folder, name, O_WRONLY);

    if (fd < 0)
        return;
    snprintf(text, sizeof text, "%016" PRIx64 "-%016" PRIx64 "\n", stamp.ballot, stamp.sequence);
    if (io_write(fd, text, STAMP_FILE_SIZE) == 0 && durably)
        fsync(fd);
    close(fd);
}

/* A failure only weakens the detection of a rollback, so it stops no commit. */
void folder_save_seen(struct folder *folder, struct stamp seen, bool durably)
{
    folder->seen = seen;
    write_stamp(folder, "seen", seen, durably);
}

/* After a failure the next commit still records it, so this stops no repair. */
void folder_save_resumed(struct folder *folder, struct stamp resumed)
{
    folder->resumed = resumed;
    if (resumed.ballot)
        write_stamp(folder, "resumed", resumed, true);

    int directory = path_open_directory(folder->path, 0);
    if (directory >= 0) {
        if (!resumed.ballot)
            unlinkat(directory, "resumed", 0);
        io_sync_directory(directory);
        close(directory);
    }
}

struct blob *folder_load(const struct folder *folder, const char *name, size_t limit)
{
    struct blob *bytes = NULL;
    struct stat status;
    int fd = open_in(folder, name, O_RDONLY);

    if (fd < 0)
        return NULL;
    if (fstat(fd, &status) == 0 && (uint64_t)status.st_size <= limit)
        bytes = blob_new((size_t)status.st_size);
    if (bytes && io_read_at(fd, bytes->bytes, bytes->size, 0) != 0) {
        blob_drop(bytes);
        bytes = NULL;
    }
    close(fd);
    return bytes;
}

static bool holds_already(const struct folder *folder, const char *name, const void *bytes,
                          size_t size)
{
    struct blob *old = size ? folder_load(folder, name, size) : NULL;
    const bool same = old && old->size == size && memcmp(old->bytes, bytes, size) == 0;

    blob_drop(old);
    return same;
}

/* What cannot be replaced is removed, so that nothing untrue stays behind. */
void folder_update(struct folder *folder, const char *name, const void *bytes, size_t size)
{
    if (folder->lock < 0 || holds_already(folder, name, bytes, size))
        return;
    int directory = path_open_directory(folder->path, 0);
    if (directory < 0)
        return;
    char *fresh = mem_format("%s.new", name);

    unlinkat(directory, fresh, 0);
    int fd = size ? create_in(folder, fresh, O_WRONLY) : -1;
    if (fd < 0 || io_write(fd, bytes, size) != 0 ||
        renameat(directory, fresh, directory, name) != 0) {
        unlinkat(directory, fresh, 0);
        unlinkat(directory, name, 0);
    }
    if (fd >= 0)
        close(fd);
    close(directory);
    free(fresh);
}
