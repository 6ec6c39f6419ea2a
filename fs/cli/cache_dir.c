#include "fs/cli/cache_dir.h"

#include "backend/share_map.h"
#include "fs/cli/output.h"
#include "util/mem.h"
#include "util/path.h"

#include <pwd.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* As the XDG Base Directory Specification says, a relative path in a variable is ignored. */
static char *find_default(void)
{
    const char *cache = getenv("XDG_CACHE_HOME");
    const char *home = getenv("HOME");

    if (cache && *cache == '/')
        return mem_format("%s/mpirfs", cache);
    if (!home || *home != '/') {
        const struct passwd *user = getpwuid(geteuid());
        home = user ? user->pw_dir : NULL;
    }
    return home && *home == '/' ? mem_format("%s/.cache/mpirfs", home) : NULL;
}

static int check_apart(const struct folder *folder, const char *path, struct errmsg *why)
{
    int error = 0;

    for (unsigned i = 0; !error && i < folder->config.scheme.code.n; i++) {
        char *location = folder_location(folder, i);
        char *backend = location && !location_is_remote(location) ? path_resolve(location) : NULL;
        if (backend && path_within(path, backend))
            error = errmsg_set(why, -EINVAL,
                               "the cache folder %s is inside the backend %s, which would see what "
                               "is read; choose another with -o cache_dir=DIR",
                               path, location);
        free(backend);
        free(location);
    }
    return error;
}

/* Opens the nearest folder that exists, at most `levels` above `path`. */
static int open_nearest(const char *path, unsigned levels)
{
    char *nearest = mem_string(path);
    int fd = path_open_directory(nearest, 0);

    for (char *slash; fd == -ENOENT && levels-- && (slash = strrchr(nearest, '/'));) {
        slash[slash == nearest] = '\0';
        fd = path_open_directory(nearest, 0);
    }
    free(nearest);
    return fd;
}

/*
 * Returns why not, or NULL. A longer path that is missing is more likely a disk that is not mounted
 * than one that is meant to be made. A file server would see which places of a spill are read, so
 * only the user may choose one.
 */
static const char *make(const char *path, bool chosen)
{
    const int nearest = open_nearest(path, chosen ? 1 : 2);

    if (nearest < 0)
        return errmsg_reason(nearest);
    const bool local = share_map_is_local(nearest);
    const struct owner owner = owner_of(nearest, (struct owner){0});
    close(nearest);
    if (!local && !chosen)
        return "it is not on a local disk";

    const int fd = path_make_directory(path, 0, owner);
    if (fd < 0)
        return errmsg_reason(fd);
    close(fd);
    return access(path, W_OK) == 0 ? NULL : errmsg_reason(-errno);
}

int cache_dir_prepare(const struct folder *folder, const struct volume_options *options,
                      char **path, struct errmsg *why)
{
    const bool chosen = options->cache_dir != NULL;
    const bool asked = chosen || options->disk_cache || options->spill != VOLUME_SPILL_DEFAULT;

    *path = NULL;
    if (!options->spill && !options->disk_cache)
        return 0;
    char *named = chosen ? mem_string(options->cache_dir) : find_default();
    char *resolved = named ? path_resolve(named) : NULL;
    const int error = resolved ? check_apart(folder, resolved, chosen ? why : NULL) : 0;
    const char *problem = !resolved ? "there is no home folder"
                          : error   ? "it is inside a backend"
                                    : make(resolved, chosen);

    if (problem && asked && !(error && chosen))
        output_warning("reads will be slower, since the cache folder %s cannot be used: %s; choose "
                       "another with -o cache_dir=DIR",
                       named ? named : "~/.cache/mpirfs", problem);
    if (problem)
        free(resolved);
    else
        *path = resolved;
    free(named);
    return chosen ? error : 0;
}
