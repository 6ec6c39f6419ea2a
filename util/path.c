#include "util/path.h"

#include "util/io.h"
#include "util/mem.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static char *follow_links(char *path)
{
    char *real = realpath(path, NULL);
    if (!real)
        return path;
    free(path);
    return real;
}

static char *normalise(const char *path, bool resolve)
{
    char *result = path[0] == '/' ? NULL : getcwd(NULL, 0);
    char *parts = mem_string(path);
    char *rest = NULL;

    if (!result) /* a working directory that is gone must not stand for the root */
        result = mem_string(path[0] == '/' ? "/" : "/proc/self/cwd");
    for (char *part = strtok_r(parts, "/", &rest); part; part = strtok_r(NULL, "/", &rest)) {
        if (strcmp(part, "..") == 0) {
            result = follow_links(result);
            char *slash = strrchr(result, '/');
            slash[slash == result] = '\0';
        } else if (strcmp(part, ".") != 0) {
            char *longer = mem_format("%s/%s", result[1] ? result : "", part);
            free(result);
            result = resolve ? follow_links(longer) : longer;
        }
    }
    free(parts);
    return result;
}

char *path_resolve(const char *path)
{
    return normalise(path, true);
}

char *path_absolute(const char *path)
{
    return normalise(path, false);
}

bool path_within(const char *path, const char *root)
{
    size_t length = strcmp(root, "/") == 0 ? 0 : strlen(root);
    return strncmp(path, root, length) == 0 && (path[length] == '/' || path[length] == '\0');
}

static int open_readable(int parent, const char *name)
{
    int fd = openat(parent, name, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    return fd < 0 ? -errno : fd;
}

static int make_durably(int parent, const char *name, struct owner owner)
{
    if (mkdirat(parent, name, 0700) == 0)
        owner_give_directory(parent, name, owner);
    else if (errno != EEXIST)
        return -errno;
    int fd = open_readable(parent, ".");
    if (fd < 0)
        return 0; /* a parent that we may write to but not read cannot be synced */
    int error = io_sync_directory(fd);
    close(fd);
    return error;
}

/* Makes the directory if it is absent, unless `owner` is NULL. */
static int step_into(int parent, const char *name, unsigned flags, const struct owner *owner)
{
    int mode = O_PATH | O_DIRECTORY | O_CLOEXEC | (flags & PATH_NO_LINKS ? O_NOFOLLOW : 0);
    int fd = openat(parent, name, mode);
    if (fd < 0 && errno == ENOENT && owner) {
        int error = make_durably(parent, name, *owner);
        if (error)
            return error;
        fd = openat(parent, name, mode);
    }
    return fd < 0 ? -errno : fd;
}

static int walk(const char *path, unsigned flags, const struct owner *owner)
{
    char *parts = mem_string(path);
    char *rest = NULL;
    int at = step_into(AT_FDCWD, "/", 0, NULL);
    for (char *part = strtok_r(parts, "/", &rest); part && at >= 0;
         part = strtok_r(NULL, "/", &rest)) {
        int next = step_into(at, part, flags, owner);
        close(at);
        at = next;
    }
    free(parts);
    if (at < 0)
        return at;
    int fd = open_readable(at, ".");
    close(at);
    return fd;
}

int path_open_directory(const char *path, unsigned flags)
{
    return flags ? walk(path, flags, NULL) : open_readable(AT_FDCWD, path);
}

int path_make_directory(const char *path, unsigned flags, struct owner owner)
{
    return walk(path, flags, &owner);
}
