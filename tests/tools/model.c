/*
 * model SEED COUNT PLAIN MOUNT
 *
 * Applies the same random operations in both directories, and compares each outcome and then the
 * whole trees. Names come from a small set, so a later run carries on where this one stopped. As
 * root, it also acts as two other users.
 */
#include "util/bytes.h"
#include "util/mem.h"

#include <dirent.h>
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <inttypes.h>
#include <linux/posix_acl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

enum {
    OPEN_FILES = 6,
    LENGTH_MAX = 3 << 20,
    CHOSEN_TIME_MAX = 1000000000 /* later times were set by a clock */
};

static const char *const xattr_names[] = {"user.a",
                                          "user.b",
                                          "trusted.c",
                                          "unknown.d",
                                          "system.posix_acl_access",
                                          "system.posix_acl_default"};

/* Each side has its own generator, and they stay in step for as long as the outcomes agree. */
static struct side {
    int root;
    int files[OPEN_FILES];
    uint64_t state;
} sides[2], *side;

static FILE *transcript;
static bool privileged, can_zero;
static uint8_t buffer[2 * LENGTH_MAX];

static uint64_t below(uint64_t bound)
{
    uint64_t z = side->state += 0x9e3779b97f4a7c15;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9;
    z = (z ^ z >> 27) * 0x94d049bb133111eb;
    return (z ^ z >> 31) % bound;
}

/* Of any magnitude, and often on or next to a page's edge. */
static size_t some_length(void)
{
    size_t length = below((size_t)LENGTH_MAX / 2 >> below(20));
    return below(4) ? length : (length | 4095) + below(3);
}

static void some_bytes(uint8_t *bytes, size_t size)
{
    uint32_t x = below(UINT32_MAX);
    for (size_t i = 0; i < size; i++)
        bytes[i] = (x = x * 1664525 + 1013904223) >> 24;
}

static unsigned some_id(void)
{
    return privileged && below(3) == 0 ? 65533 + below(2) : 0;
}

/* Without privilege, the owner keeps every right, or nothing could be compared. */
static mode_t some_mode(void)
{
    mode_t mode = below(010000);
    return mode | (below(4) ? 0777 : 0) | (privileged ? 0 : 0700);
}

/* Capitals tend to be directories. The result lasts for one more call. */
static const char *some_path(bool directory)
{
    static char paths[2][8];
    static unsigned turn;
    char *path = paths[turn++ % 2];
    char *at = path;

    for (unsigned depth = below(3); depth; depth--) {
        *at++ = 'A' + below(2);
        *at++ = '/';
    }
    *at++ = directory == (below(30) != 0) ? 'A' + below(2) : 'a' + below(4);
    *at = '\0';
    fprintf(transcript, "%s ", path);
    return path;
}

static const char *any_path(void)
{
    return some_path(below(4) == 0);
}

static long note(const char *call, long result)
{
    fprintf(transcript, "%s=%ld (%s)\n", call, result, result < 0 ? strerror(errno) : "ok");
    return result;
}

#define NOTE(call) note(#call, call)

static void note_bytes(const uint8_t *bytes, long size)
{
    uint64_t hash = 0;
    for (long i = 0; i < size; i++)
        hash = (hash ^ bytes[i]) * 0x100000001b3 + 1;
    fprintf(transcript, "bytes %016" PRIx64 "\n", hash);
}

static void note_status(const struct stat *status)
{
    fprintf(transcript, "mode %o owner %u:%u", status->st_mode, status->st_uid, status->st_gid);
    if (!S_ISDIR(status->st_mode))
        fprintf(transcript, " size %ld links %lu", (long)status->st_size, (long)status->st_nlink);
    if (status->st_mtime < CHOSEN_TIME_MAX)
        fprintf(transcript, " mtime %ld.%09ld", (long)status->st_mtime, status->st_mtim.tv_nsec);
    fputc('\n', transcript);
}

static void note_path(const char *path)
{
    struct stat status;

    if (NOTE(lstat(path, &status)) < 0)
        return;
    note_status(&status);
    if (S_ISLNK(status.st_mode))
        note_bytes(buffer, NOTE(readlink(path, (char *)buffer, sizeof buffer)));
    NOTE(llistxattr(path, (char *)buffer, 1 << 16));
    for (size_t i = 0; i < COUNT_OF(xattr_names); i++)
        note_bytes(buffer, note(xattr_names[i], lgetxattr(path, xattr_names[i], buffer, 4096)));
}

static void note_tree(const char *path, unsigned depth)
{
    struct dirent **entries;
    int count = NOTE(scandir(path, &entries, NULL, alphasort));

    for (int i = 0; i < count; i++) {
        char *child = mem_format("%s/%s", path, entries[i]->d_name);
        int type = entries[i]->d_type;
        int file;
        fprintf(transcript, "%s type %d\n", child, type);
        if (depth && entries[i]->d_name[0] != '.') {
            note_path(child);
            if (type == DT_DIR)
                note_tree(child, depth - 1);
            if (type == DT_REG && (file = open(child, O_RDONLY)) >= 0) {
                posix_fadvise(file, 0, 0, POSIX_FADV_DONTNEED);
                for (long got; (got = NOTE(read(file, buffer, sizeof buffer))) > 0;)
                    note_bytes(buffer, got);
                close(file);
            }
        }
        free(child);
        free(entries[i]);
    }
    if (count >= 0)
        free(entries);
}

static void change_names(void)
{
    static const unsigned flags[] = {0, 0, RENAME_NOREPLACE, RENAME_EXCHANGE};
    unsigned choice = below(12);
    bool directory = choice < 5;
    const char *path = some_path(directory);

    if (choice < 3)
        NOTE(mkdir(path, some_mode()));
    else if (choice == 3)
        NOTE(rmdir(path));
    else if (choice < 7) {
        const char *other = some_path(directory);
        NOTE(renameat2(AT_FDCWD, path, AT_FDCWD, other, flags[below(4)]));
    } else if (choice == 7)
        NOTE(link(path, some_path(false)));
    else if (choice == 8 && below(2))
        NOTE(symlink(some_path(false), path));
    else if (choice == 8)
        NOTE(mknod(path, S_IFSOCK | some_mode(), 0));
    else
        NOTE(unlink(path));
}

static size_t some_acl(uint8_t *list)
{
    static const unsigned tags[] = {ACL_USER_OBJ, ACL_USER, ACL_GROUP_OBJ,
                                    ACL_GROUP,    ACL_MASK, ACL_OTHER};
    bool extended = below(4);
    uint8_t *at = list;

    put_number(&at, 2, 4);
    for (size_t i = 0; i < COUNT_OF(tags); i++) {
        if (!extended && (tags[i] & (ACL_USER | ACL_GROUP | ACL_MASK)))
            continue;
        put_number(&at, tags[i], 2);
        put_number(&at, below(3) || (i == 0 && !privileged) ? 7 : below(8), 2);
        put_number(&at, 65533 + below(2), 4);
    }
    return at - list;
}

static void change_attributes(void)
{
    const char *path = any_path();
    const char *name = xattr_names[below(COUNT_OF(xattr_names))];
    struct timespec times[2] = {{.tv_nsec = UTIME_OMIT}};
    size_t size = below(200);
    uid_t owner = below(3) ? some_id() : (uid_t)-1;

    switch (below(7)) {
    case 0:
        NOTE(chmod(path, some_mode()));
        break;
    case 1:
        /* Where ext4 refuses a stranger's chown(-1, -1), a mount can only ignore it. */
        NOTE(lchown(path, owner, below(3) || geteuid() != 0 ? some_id() : (gid_t)-1));
        break;
    case 2:
    case 3:
        times[1].tv_sec = (time_t)below(2 * CHOSEN_TIME_MAX) - CHOSEN_TIME_MAX;
        times[1].tv_nsec = below(1000000000);
        NOTE(utimensat(AT_FDCWD, path, times, AT_SYMLINK_NOFOLLOW));
        break;
    case 4:
        note(name, lremovexattr(path, name));
        break;
    default:
        some_bytes(buffer, size);
        if (name[0] == 's')
            size = some_acl(buffer);
        note(name, lsetxattr(path, name, buffer, size, below(3)));
    }
    note_path(path);
}

static void write_mapped(int file, off_t offset, size_t size)
{
    struct stat status;

    if (fstat(file, &status) != 0 || offset + (off_t)size > status.st_size || size == 0)
        return;
    uint8_t *map = mmap(NULL, offset + size, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    if (note("mmap", map == MAP_FAILED ? -1 : 0) < 0)
        return;
    some_bytes(map + offset, size);
    munmap(map, offset + size);
    /* When a store shows in mtime is up to the filesystem. */
    NOTE(pwrite(file, "", 1, offset));
}

static void use_file(void)
{
    static const int flags[] = {O_RDWR | O_CREAT,           O_RDWR | O_CREAT, O_RDWR,
                                O_RDWR | O_CREAT | O_EXCL,  O_RDONLY,         O_RDWR | O_APPEND,
                                O_RDWR | O_CREAT | O_TRUNC, O_WRONLY};
    int *file = &side->files[below(OPEN_FILES)];
    unsigned choice = *file < 0 ? 0 : below(14);
    off_t offset = some_length();
    size_t size = some_length();
    struct stat status;

    fprintf(transcript, "file %d offset %ld size %zu ", (int)(file - side->files), offset, size);
    if (choice < 2) {
        const char *path = some_path(false);
        mode_t mode = some_mode();
        if (*file >= 0)
            close(*file);
        *file = open(path, flags[below(COUNT_OF(flags))], mode);
        note("open", *file < 0 ? -1 : 0);
    } else if (choice < 7) {
        some_bytes(buffer, size);
        NOTE(pwrite(*file, buffer, size, offset));
    } else if (choice < 10) {
        /* Otherwise the kernel would answer most reads by itself. */
        if (below(2))
            posix_fadvise(*file, 0, 0, POSIX_FADV_DONTNEED);
        note_bytes(buffer, NOTE(pread(*file, buffer, size, offset)));
    } else if (choice == 10) {
        NOTE(ftruncate(*file, offset));
    } else if (choice == 11) {
        const int modes[] = {0, FALLOC_FL_KEEP_SIZE, FALLOC_FL_KEEP_SIZE | FALLOC_FL_PUNCH_HOLE,
                             can_zero ? FALLOC_FL_ZERO_RANGE : 0};
        /* Filesystems disagree on mtime after this, too. */
        if (NOTE(fallocate(*file, modes[below(4)], offset, size)) == 0)
            NOTE(pwrite(*file, "", 1, 0));
    } else if (choice == 12) {
        write_mapped(*file, offset, size);
    } else if (below(8) == 0) {
        NOTE(fsync(*file));
    }
    if (*file >= 0 && NOTE(fstat(*file, &status)) == 0)
        note_status(&status);
}

static void become(unsigned id)
{
    if (privileged && (seteuid(0) != 0 || setegid(id) != 0 || seteuid(id) != 0))
        err(2, "cannot become user %u", id);
}

static void one_operation(void)
{
    unsigned id = some_id();
    unsigned choice = below(20);

    umask(below(4) ? 0 : below(0100));
    become(id);
    fprintf(transcript, "user %u: ", id);
    if (choice < 9)
        use_file();
    else if (choice < 14)
        change_names();
    else if (choice < 18)
        change_attributes();
    else if (choice == 18)
        note_path(any_path());
    else
        note_tree(some_path(true), 0);
    become(0);
}

static void whole_tree(void)
{
    note_tree(".", 1000);
}

static bool agree(void (*act)(void))
{
    char *texts[2];
    size_t size;

    for (int i = 0; i < 2; i++) {
        side = &sides[i];
        transcript = mem_checked(open_memstream(&texts[i], &size));
        if (fchdir(side->root) != 0)
            err(2, "fchdir");
        act();
        fclose(transcript);
    }
    bool same = strcmp(texts[0], texts[1]) == 0;
    if (!same) {
        size_t from = 0;
        while (texts[0][from] == texts[1][from])
            from++;
        from = from > 400 ? from - 400 : 0;
        fprintf(stderr, "plain:\n%.600s\nmount:\n%.600s\n", texts[0] + from, texts[1] + from);
    }
    free(texts[0]);
    free(texts[1]);
    return same;
}

int main(int argc, char **argv)
{
    if (argc != 5)
        errx(2, "usage: model SEED COUNT PLAIN MOUNT");
    /* The second user is also in the first one's group. */
    privileged = geteuid() == 0 && setgroups(1, &(gid_t){65533}) == 0;
    for (int i = 0; i < 2; i++) {
        sides[i].state = strtoull(argv[1], NULL, 10);
        memset(sides[i].files, -1, sizeof sides[i].files);
        if ((sides[i].root = open(argv[3 + i], O_RDONLY | O_DIRECTORY)) < 0)
            err(2, "%s", argv[3 + i]);
    }
    int probe = open(argv[3], O_RDWR | O_TMPFILE, 0600);
    can_zero = fallocate(probe, FALLOC_FL_ZERO_RANGE, 0, 1) == 0;
    close(probe);

    if (!agree(whole_tree))
        errx(1, "seed %s: the trees differ at the start", argv[1]);
    for (long i = 0, count = strtol(argv[2], NULL, 10); i < count; i++)
        if (!agree(one_operation))
            errx(1, "seed %s: operation %ld differs", argv[1], i);
    if (!agree(whole_tree))
        errx(1, "seed %s: the trees differ at the end", argv[1]);
    return 0;
}
