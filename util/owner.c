#include "util/owner.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

struct owner owner_of(int fd, struct owner fallback)
{
    struct stat status;
    if (fstat(fd, &status) != 0 || status.st_uid == 0)
        return fallback;
    return (struct owner){status.st_uid, status.st_gid};
}

void owner_give(int fd, struct owner owner)
{
    if (owner.uid != 0 && geteuid() == 0 && fchown(fd, owner.uid, owner.gid) != 0)
        return;
}

/* Through a descriptor, so that a link which someone has put in its place is not followed. */
void owner_give_directory(int parent, const char *name, struct owner owner)
{
    int fd = openat(parent, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    if (fd >= 0) {
        owner_give(fd, owner);
        close(fd);
    }
}
