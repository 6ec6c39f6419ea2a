#include "backend/share_map.h"

#include "util/io.h"
#include "util/mem.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <pthread.h>
#include <search.h>
#include <setjmp.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

/* Linux allows a process 65,530 mappings by default. Files past this many are mapped per use. */
enum {
    KEPT_MAX = 40000
};

enum {
    READ_STEP = 1 << 20
};

struct mapping {
    char name[NAME_SIZE]; /* first, as the tree's key */
    void *address;
    size_t size;
    dev_t device;
    ino_t inode;
    unsigned references;
};

struct share_map {
    struct driver *driver;
    void *kept; /* a tsearch tree of mappings */
};

static atomic_uint kept_in_process;
static _Thread_local sigjmp_buf *volatile escape;

static void on_bus_error(int number)
{
    if (escape)
        siglongjmp(*escape, 1);
    signal(number, SIG_DFL); /* not ours: the access repeats and ends the process */
}

int share_map_guarded(void (*work)(void *context), void *context)
{
    sigjmp_buf target;
    if (sigsetjmp(target, 0)) {
        /* The handler never returned, so its signal is still blocked. */
        sigset_t bus;
        sigemptyset(&bus);
        sigaddset(&bus, SIGBUS);
        pthread_sigmask(SIG_UNBLOCK, &bus, NULL);
        escape = NULL;
        return -EIO;
    }
    escape = &target;
    work(context);
    escape = NULL;
    return 0;
}

struct share_map *share_map_new(struct driver *driver)
{
    sigaction(SIGBUS, &(struct sigaction){.sa_handler = on_bus_error}, NULL);
    struct share_map *share_map = mem_zeroed(1, sizeof *share_map);
    share_map->driver = driver;
    return share_map;
}

static void release(struct mapping *mapping)
{
    if (--mapping->references == 0) {
        munmap(mapping->address, mapping->size);
        free(mapping);
    }
}

static void release_kept(void *mapping)
{
    kept_in_process--;
    release(mapping);
}

void share_map_forget_all(struct share_map *share_map)
{
    tdestroy(share_map->kept, release_kept);
    share_map->kept = NULL;
}

void share_map_free(struct share_map *share_map)
{
    share_map_forget_all(share_map);
    free(share_map);
}

static int compare_names(const void *a, const void *b)
{
    return strcmp(a, b);
}

static struct mapping *find(struct share_map *share_map, const char *name)
{
    struct mapping **found = tfind(name, &share_map->kept, compare_names);
    return found ? *found : NULL;
}

void share_map_forget(struct share_map *share_map, const char *name)
{
    struct mapping *mapping = find(share_map, name);
    if (mapping) {
        tdelete(name, &share_map->kept, compare_names);
        release_kept(mapping);
    }
}

int share_map_open(int directory, const char *name, uint64_t *size)
{
    struct stat status;
    int fd = io_open_quietly(directory, name, O_NOFOLLOW | O_NONBLOCK);
    if (fd < 0)
        return fd;
    if (fstat(fd, &status) != 0 || !S_ISREG(status.st_mode)) {
        close(fd);
        return -EBADMSG;
    }
    *size = (uint64_t)status.st_size;
    return fd;
}

static int read_part(struct share_map *share_map, int fd, struct share_part part, uint8_t *bytes)
{
    int error = 0;
    for (size_t at = 0; !error && at < part.size; at += READ_STEP) {
        if (share_map->driver->cancelled)
            return -ECANCELED;
        error = io_read_at(fd, bytes + at, MIN(part.size - at, READ_STEP), part.offset + at);
        driver_pulse(share_map->driver);
    }
    return error == -ENODATA ? -EBADMSG : error;
}

int share_map_read(struct share_map *share_map, int fd, uint8_t *bytes, size_t size)
{
    return read_part(share_map, fd, (struct share_part){0, size}, bytes);
}

/* Read-ahead past a part is wasted: the rest of the file is for a slice that may be far off. */
static void forbid_read_ahead(int fd, const struct share *share, struct share_part part)
{
    if (part.offset + part.size < share->records * share->stride)
        posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM);
}

int share_map_copy(struct share_map *share_map, int directory, const struct share *share,
                   struct share_part part, uint8_t *bytes)
{
    char name[NAME_SIZE];
    uint64_t size = 0;

    share_name(share->segment, name);
    const int fd = share_map_open(directory, name, &size);
    if (fd < 0)
        return fd;
    forbid_read_ahead(fd, share, part);
    const int error =
        size == share_file_size(share) ? read_part(share_map, fd, part, bytes) : -EBADMSG;
    close(fd);
    return error;
}

bool share_map_is_local(int fd)
{
    struct statfs filesystem;
    if (fstatfs(fd, &filesystem) != 0)
        return false;
    switch ((uint32_t)filesystem.f_type) {
    case FUSE_SUPER_MAGIC:
    case NFS_SUPER_MAGIC:
    case CIFS_SUPER_MAGIC:
    case SMB2_SUPER_MAGIC:
    case CEPH_SUPER_MAGIC:
    case V9FS_MAGIC:
        return false;
    default:
        return true;
    }
}

/* One call in place of a fault every few pages; and the disk is read in order. */
static void populate(const struct mapping *mapping, struct share_part part)
{
    const size_t slack = part.offset % (size_t)getpagesize();
    madvise((char *)mapping->address + part.offset - slack, part.size + slack, MADV_POPULATE_READ);
}

static struct mapping *map(struct share_map *share_map, int fd, const char *name,
                           const struct stat *status)
{
    size_t size = (size_t)status->st_size;
    void *address =
        share_map_is_local(fd) ? mmap(NULL, size, PROT_READ, MAP_SHARED, fd, 0) : MAP_FAILED;
    if (address == MAP_FAILED)
        return NULL;
    /* Asks for read-ahead in large pages, which makes later rounds cheaper as well. */
    madvise(address, size, MADV_HUGEPAGE);

    struct mapping *mapping = mem_zeroed(1, sizeof *mapping);
    *mapping = (struct mapping){"", address, size, status->st_dev, status->st_ino, 0};
    memcpy(mapping->name, name, NAME_SIZE);
    if (kept_in_process < KEPT_MAX) {
        kept_in_process++;
        mapping->references++;
        mem_checked(tsearch(mapping, &share_map->kept, compare_names));
    }
    return mapping;
}

static int load(struct share_map *share_map, int directory, const char *name,
                const struct stat *status, struct share_part part, struct share_map_item *item)
{
    uint64_t size = 0;
    int error = 0;
    int fd = share_map_open(directory, name, &size);
    if (fd < 0)
        return fd;
    item->mapping = map(share_map, fd, name, status);
    if (item->mapping) {
        populate(item->mapping, part);
    } else {
        uint8_t *copy = mem_aligned(item->size);
        error = read_part(share_map, fd, part, copy + part.offset);
        if (error)
            free(copy);
        else
            item->bytes = copy;
    }
    close(fd);
    return error;
}

int share_map_take(struct share_map *share_map, int directory, const struct share *share,
                   struct share_map_item *item)
{
    const struct share_part whole = {0, share_file_size(share)};
    return share_map_take_part(share_map, directory, share, whole, item);
}

int share_map_take_part(struct share_map *share_map, int directory, const struct share *share,
                        struct share_part part, struct share_map_item *item)
{
    char name[NAME_SIZE] = "";
    struct stat status;

    share_name(share->segment, name);
    *item = (struct share_map_item){.size = share_file_size(share)};
    int error = fstatat(directory, name, &status, AT_SYMLINK_NOFOLLOW) == 0 ? 0 : -errno;
    if (!error && (size_t)status.st_size != item->size)
        error = -EBADMSG;

    struct mapping *kept = error ? NULL : find(share_map, name);
    if (kept && kept->inode == status.st_ino && kept->device == status.st_dev &&
        kept->size == item->size) {
        item->mapping = kept;
    } else {
        share_map_forget(share_map, name);
        if (!error)
            error = load(share_map, directory, name, &status, part, item);
    }
    if (item->mapping) {
        item->mapping->references++;
        item->bytes = item->mapping->address;
    }
    return error;
}

void share_map_return(struct share_map_item *item)
{
    if (item->mapping)
        release(item->mapping);
    else
        free((void *)item->bytes);
    *item = (struct share_map_item){0};
}
