#include "tests/support/sandbox.h"

#include "util/io.h"
#include "util/mem.h"
#include "util/path.h"

#include <fcntl.h>
#include <ftw.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static void require(bool condition, const char *path)
{
    if (!condition) {
        perror(path);
        abort();
    }
}

char *sandbox_new(void)
{
    const char *parent = getenv("TMPDIR");
    char *pattern = mem_format("%s/mpirfs-test-XXXXXX", parent ? parent : "/tmp");
    require(mkdtemp(pattern), pattern);
    char *path = path_resolve(pattern);
    free(pattern);
    return path;
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    return walk->level ? remove(path) : 0;
}

void sandbox_empty(const char *path)
{
    require(nftw(path, remove_entry, 16, FTW_DEPTH | FTW_PHYS) == 0, path);
}

void sandbox_free(char *path)
{
    sandbox_empty(path);
    require(rmdir(path) == 0, path);
    free(path);
}

const char *sandbox_path(const char *directory, const char *name)
{
    static _Thread_local char paths[8][PATH_MAX];
    static _Thread_local size_t turn;
    char *path = paths[turn++ % COUNT_OF(paths)];
    require(snprintf(path, PATH_MAX, "%s/%s", directory, name) < PATH_MAX, name);
    return path;
}

void sandbox_write(const char *directory, const char *name, const void *bytes, size_t size)
{
    int fd = open(sandbox_path(directory, name), O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    require(fd >= 0 && io_write(fd, bytes, size) == 0 && ftruncate(fd, (off_t)size) == 0, name);
    close(fd);
}

void sandbox_flip(const char *directory, const char *name, size_t offset)
{
    uint8_t byte = 0;
    int fd = open(sandbox_path(directory, name), O_RDWR | O_CLOEXEC);
    require(fd >= 0 && io_read_at(fd, &byte, 1, offset) == 0, name);
    byte ^= 1;
    require(pwrite(fd, &byte, 1, (off_t)offset) == 1, name);
    close(fd);
}

bool sandbox_has(const char *directory, const char *name)
{
    return faccessat(AT_FDCWD, sandbox_path(directory, name), F_OK, AT_SYMLINK_NOFOLLOW) == 0;
}
