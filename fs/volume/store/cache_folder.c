#include "fs/volume/store/cache_folder.h"

#include "backend/share_map.h"
#include "util/bytes.h"
#include "util/io.h"
#include "util/path.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    SEALING_SIZE = SALT_SIZE + SEAL_TAG_SIZE
};

int cache_folder_temporary(const char *path)
{
    int fd = open(path, O_TMPFILE | O_RDWR | O_EXCL | O_CLOEXEC, 0600);
    if (fd >= 0 || errno != EOPNOTSUPP)
        return fd < 0 ? -errno : fd;

    char *name = mem_format("%s/spill-XXXXXX", path);
    fd = mkostemp(name, O_CLOEXEC);
    if (fd < 0)
        fd = -errno;
    else
        unlink(name);
    free(name);
    return fd;
}

/* The folder may be someone else's, so a link in it must not lead root to any other file. */
int cache_folder_file(int folder, const char *name)
{
    const int flags = O_RDWR | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC;
    struct stat status;

    int fd = openat(folder, name, flags | O_CREAT | O_EXCL, 0600);
    if (fd >= 0)
        owner_give(fd, owner_of(folder, (struct owner){0}));
    else if (errno == EEXIST)
        fd = openat(folder, name, flags);
    if (fd < 0)
        return -errno;
    if (fstat(fd, &status) == 0 && S_ISREG(status.st_mode) && status.st_nlink == 1)
        return fd;
    close(fd);
    return -EPERM;
}

/* The Cache Directory Tagging Specification, which tar, borg and restic can follow. */
static void mark_as_cache(int folder)
{
    static const char tag[] = "Signature: 8a477f597d28d172789f06886806bc55\n"
                              "# mpirfs can make all of this again. Do not back it up.\n";
    const int fd = cache_folder_file(folder, "CACHEDIR.TAG");

    if (fd >= 0) {
        io_write(fd, tag, sizeof tag - 1);
        close(fd);
    }
}

int cache_folder_lock(const char *path, const uint8_t id[VOLUME_ID_SIZE], const char *purpose)
{
    char hex[2 * VOLUME_ID_SIZE + 1];
    char name[NAME_SIZE];
    const int parent = path_open_directory(path, 0);

    if (parent < 0)
        return parent;
    hex_write(hex, id, VOLUME_ID_SIZE);
    snprintf(name, sizeof name, "%s.%s", hex, purpose);
    int error = mkdirat(parent, name, 0700) == 0 ? 0 : -errno;
    if (!error)
        owner_give_directory(parent, name, owner_of(parent, (struct owner){0}));
    const int folder = openat(parent, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    if (folder < 0 && (!error || error == -EEXIST))
        error = -errno;
    close(parent);
    if (folder < 0)
        return error;
    if (flock(folder, LOCK_EX | LOCK_NB) != 0) {
        error = errno == EWOULDBLOCK ? -EBUSY : -errno;
        close(folder);
        return error;
    }
    mark_as_cache(folder);
    return folder;
}

static struct sealing sealing_for(const struct volume *volume, const char *name,
                                  const uint8_t salt[SALT_SIZE], struct key *key)
{
    seal_derive(&volume->keyring, "cache folder", salt, key);
    return (struct sealing){key, 0, name, strlen(name)};
}

int cache_folder_save(const struct volume *volume, int folder, const char *name,
                      const struct blob *plain)
{
    static const char draft[] = "draft";
    struct key key;

    if (plain->size > CACHE_FOLDER_SAVED_MAX)
        return -EFBIG;
    unlinkat(folder, draft, 0);
    const int fd = cache_folder_file(folder, draft);
    if (fd < 0)
        return fd;
    uint8_t *file = mem_aligned(plain->size + SEALING_SIZE);
    seal_random(file, SALT_SIZE);
    const struct sealing sealing = sealing_for(volume, name, file, &key);
    seal(&sealing, plain->bytes, plain->size, file + SALT_SIZE);
    seal_wipe(&key, sizeof key);

    int error = io_write(fd, file, plain->size + SEALING_SIZE);
    if (close(fd) != 0 && !error)
        error = -errno;
    if (!error && renameat(folder, draft, folder, name) != 0)
        error = -errno;
    if (error)
        unlinkat(folder, draft, 0);
    free(file);
    return error;
}

struct blob *cache_folder_load(const struct volume *volume, int folder, const char *name)
{
    uint64_t size = 0;
    const int fd = share_map_open(folder, name, &size);

    if (fd < 0)
        return NULL;
    const bool sane = size >= SEALING_SIZE && size - SEALING_SIZE <= CACHE_FOLDER_SAVED_MAX;
    struct blob *plain = sane ? blob_new((size_t)size - SALT_SIZE) : NULL;
    uint8_t salt[SALT_SIZE];
    bool authentic = plain && io_read_at(fd, salt, sizeof salt, 0) == 0 &&
                     io_read_at(fd, plain->bytes, plain->size, SALT_SIZE) == 0;
    close(fd);
    if (authentic) {
        struct key key;
        const struct sealing sealing = sealing_for(volume, name, salt, &key);
        plain->size -= SEAL_TAG_SIZE;
        authentic = unseal(&sealing, plain->bytes, plain->size, plain->bytes);
        seal_wipe(&key, sizeof key);
    }
    if (!authentic)
        blobs_drop(&plain, 1);
    return plain;
}
