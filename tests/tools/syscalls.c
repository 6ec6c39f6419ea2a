/*
 * syscalls DIRECTORY before|after [COMMAND]
 *
 * What no shell tool can ask of a filesystem. `after` looks again at what `before` left, following
 * a remount. COMMAND runs while files are open that have lost their names.
 */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/aio_abi.h>
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <cmocka.h>

#define MIB ((off_t)1 << 20)
#define OK(call) assert_return_code(call, errno)
#define FAILS(call, error) (assert_int_equal(call, -1), assert_int_equal(errno, error))

static const char *command = "true";
static char pattern[MIB];

static int make(const char *name, const char *bytes, size_t size)
{
    int file = open(name, O_RDWR | O_CREAT | O_TRUNC, 0644);
    OK(file);
    assert_int_equal(write(file, bytes, size), size);
    return file;
}

/* Drops the kernel's copy first, so that the answer is the filesystem's. */
static void holds(int file, off_t offset, const char *bytes, size_t size)
{
    static char found[MIB];
    posix_fadvise(file, 0, 0, POSIX_FADV_DONTNEED);
    assert_int_equal(pread(file, found, size, offset), size);
    assert_true(memcmp(found, bytes, size) == 0);
}

static struct stat status_of(int file)
{
    struct stat status;
    OK(fstat(file, &status));
    return status;
}

static void named_holds(const char *name, const char *bytes, size_t size)
{
    int file = open(name, O_RDONLY);
    OK(file);
    assert_int_equal(status_of(file).st_size, size);
    holds(file, 0, bytes, size);
    close(file);
}

static void holes_remain(void **state)
{
    int file = open("sparse", O_RDONLY);
    static const char zeros[MIB];

    assert_int_equal(status_of(file).st_size, 64 * MIB);
    assert_in_range(status_of(file).st_blocks * 512, MIB * 3 / 2, 2 * MIB - 1);
    assert_int_equal(lseek(file, 0, SEEK_HOLE), 0);
    assert_int_equal(lseek(file, 0, SEEK_DATA), 8 * MIB);
    assert_int_equal(lseek(file, 8 * MIB, SEEK_HOLE), 8 * MIB + MIB / 4);
    assert_int_equal(lseek(file, 8 * MIB + MIB / 4, SEEK_DATA), 8 * MIB + MIB * 3 / 4);
    assert_int_equal(lseek(file, 9 * MIB, SEEK_DATA), 32 * MIB);
    FAILS(lseek(file, 33 * MIB, SEEK_DATA), ENXIO);
    FAILS(lseek(file, 64 * MIB, SEEK_HOLE), ENXIO);
    FAILS(lseek(file, -1, SEEK_DATA), ENXIO);
    holds(file, 8 * MIB + MIB / 4, zeros, MIB / 2);
    holds(file, 32 * MIB, pattern, MIB);
    close(file);
}

static void holes_take_no_blocks(void **state)
{
    int file = make("sparse", "", 0);

    OK(ftruncate(file, 64 * MIB));
    assert_int_equal(status_of(file).st_blocks, 0);
    assert_int_equal(pwrite(file, pattern, MIB, 8 * MIB), MIB);
    assert_int_equal(pwrite(file, pattern, MIB, 32 * MIB), MIB);
    assert_true(status_of(file).st_blocks * 512 >= 2 * MIB);
    OK(fallocate(file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 8 * MIB + MIB / 4, MIB / 2));
    close(file);
    holes_remain(state);
}

static void far_bytes_remain(void **state)
{
    int file = open("huge", O_RDONLY);

    assert_int_equal(status_of(file).st_size, (MIB << 20) + 3);
    holds(file, 4096 * MIB - 1000, pattern, 2000);
    holds(file, 0, "low\0", 4);
    holds(file, MIB << 20, "end", 3);
    close(file);
}

static void files_pass_4_gib(void **state)
{
    int file = make("huge", "low", 3);

    assert_int_equal(pwrite(file, pattern, 2000, 4096 * MIB - 1000), 2000);
    assert_int_equal(pwrite(file, "end", 3, MIB << 20), 3);
    close(file);
    far_bytes_remain(state);
}

/* One read then has more pieces than one writev takes. */
static void shreds_remain(void **state)
{
    named_holds("shredded", pattern, 64 << 10);
}

static void scattered_writes_read_as_one(void **state)
{
    int file = make("shredded", "", 0);

    for (off_t i = 0; i < 4096; i++) {
        off_t offset = i * 1237 % 4096 * 16;
        assert_int_equal(pwrite(file, pattern + offset, 16, offset), 16);
    }
    close(file);
    shreds_remain(state);
}

static void stores_remain(void **state)
{
    named_holds("mapped", pattern, MIB - 5);
}

static void mappings_are_shared(void **state)
{
    int file = make("mapped", "", 0);
    int result;

    OK(ftruncate(file, MIB - 5));
    char *map = mmap(NULL, MIB, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    assert_true(map != MAP_FAILED);
    assert_int_equal(pwrite(file, pattern, 100, 0), 100);
    assert_memory_equal(map, pattern, 100);
    pid_t child = fork();
    if (child == 0) {
        memcpy(map + 100, pattern + 100, MIB / 2);
        _exit(msync(map, MIB, MS_SYNC) != 0);
    }
    OK(waitpid(child, &result, 0));
    assert_int_equal(result, 0);
    holds(file, 0, pattern, MIB / 2);
    close(file);
    /* After the close, and with no msync. */
    memcpy(map + MIB / 2, pattern + MIB / 2, MIB / 2 - 5);
    OK(munmap(map, MIB));
    stores_remain(state);
}

static void locks_exclude_through_any_name(void **state)
{
    struct flock head = {.l_type = F_WRLCK, .l_len = 10};
    struct flock tail = {F_WRLCK, .l_start = 10};
    int one = make("locked", "", 0);

    OK(link("locked", "locked too"));
    int other = open("locked too", O_RDWR);
    OK(flock(one, LOCK_EX));
    FAILS(flock(other, LOCK_SH | LOCK_NB), EWOULDBLOCK);
    OK(fcntl(one, F_SETLK, &head));
    FAILS(fcntl(other, F_OFD_SETLK, &head), EAGAIN);
    OK(fcntl(other, F_OFD_SETLK, &tail));
    close(one);
    OK(flock(other, LOCK_EX | LOCK_NB));
    OK(fcntl(other, F_OFD_SETLK, &head));
    close(other);
}

static void appends_go_to_the_end(void **state)
{
    int file = make("appended", "ab", 2);
    int appender = open("appended", O_WRONLY | O_APPEND | O_SYNC);

    assert_int_equal(write(appender, "c", 1), 1);
    assert_int_equal(write(file, "CD", 2), 2);
    assert_int_equal(pwrite(appender, "e", 1, 0), 1);
    named_holds("appended", "abCDe", 5);
    OK(ftruncate(file, 1));
    assert_int_equal(write(appender, "f", 1), 1);
    named_holds("appended", "af", 2);
    close(file);
    close(appender);
}

static ino_t listed_inode(const char *directory, const char *name)
{
    DIR *listing = opendir(directory);
    ino_t ino = 0;

    assert_non_null(listing);
    for (struct dirent *entry; (entry = readdir(listing));)
        if (strcmp(entry->d_name, name) == 0)
            ino = entry->d_ino;
    closedir(listing);
    return ino;
}

static void rename_takes_flags(void **state)
{
    struct stat status;

    close(make("x", "x", 1));
    close(make("y", "y", 1));
    FAILS(renameat2(AT_FDCWD, "x", AT_FDCWD, "y", RENAME_NOREPLACE), EEXIST);
    FAILS(renameat2(AT_FDCWD, "x", AT_FDCWD, "z", RENAME_EXCHANGE), ENOENT);
    OK(renameat2(AT_FDCWD, "x", AT_FDCWD, "z", RENAME_NOREPLACE));
    OK(renameat2(AT_FDCWD, "y", AT_FDCWD, "z", RENAME_EXCHANGE));
    named_holds("y", "x", 1);
    named_holds("z", "y", 1);

    OK(mkdir("outer", 0755));
    OK(mkdir("outer/inner", 0755));
    OK(stat("outer", &status));
    assert_int_equal(status.st_nlink, 3);
    assert_int_equal(listed_inode("outer/inner", ".."), status.st_ino);
    OK(renameat2(AT_FDCWD, "y", AT_FDCWD, "outer/inner", RENAME_EXCHANGE));
    named_holds("outer/inner", "x", 1);
    OK(stat("outer", &status));
    assert_int_equal(status.st_nlink, 2);
    assert_int_equal(listed_inode("y", ".."), listed_inode(".", "."));
}

static void rename_leaves_a_whiteout(void **state)
{
    struct stat status;

    close(make("covered", "c", 1));
    OK(renameat2(AT_FDCWD, "covered", AT_FDCWD, "uncovered", RENAME_WHITEOUT));
    named_holds("uncovered", "c", 1);
    OK(lstat("covered", &status));
    assert_int_equal(status.st_mode, S_IFCHR);
    assert_int_equal(status.st_rdev, 0);
}

static void holes_are_whole_blocks(void **state)
{
    int file = make("specks", "a", 1);

    assert_int_equal(pwrite(file, "b", 1, 5000), 1);
    assert_int_equal(pwrite(file, "c", 1, 20000), 1);
    OK(ftruncate(file, 30000));
    for (int pass = 0; pass < 2; pass++) { /* the last byte is in a buffer at first */
        assert_int_equal(lseek(file, 100, SEEK_DATA), 100);
        assert_int_equal(lseek(file, 100, SEEK_HOLE), 8192);
        assert_int_equal(lseek(file, 9000, SEEK_HOLE), 9000);
        assert_int_equal(lseek(file, 9000, SEEK_DATA), 16384);
        assert_int_equal(lseek(file, 20001, SEEK_DATA), 20001);
        assert_int_equal(lseek(file, 16384, SEEK_HOLE), 20480);
        FAILS(lseek(file, 20480, SEEK_DATA), ENXIO);
        OK(fsync(file));
    }
    close(file);
}

static void allocated_blocks_remain(void **state)
{
    int file = open("allocated", O_RDWR);

    assert_int_equal(status_of(file).st_blocks * 512, 2 * MIB);
    assert_int_equal(status_of(file).st_rdev, 0);
    close(file);
}

static void fallocate_gives_blocks(void **state)
{
    int file = make("allocated", "", 0);

    OK(fallocate(file, 0, 4095, 2));
    assert_int_equal(status_of(file).st_blocks * 512, 8192);
    OK(fallocate(file, 0, 0, 4 * MIB));
    OK(fallocate(file, 0, 0, 4 * MIB));
    assert_int_equal(pwrite(file, pattern, MIB, 0), MIB);
    assert_int_equal(status_of(file).st_blocks * 512, 4 * MIB);
    OK(fallocate(file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 3 * MIB, MIB));
    assert_int_equal(status_of(file).st_blocks * 512, 3 * MIB);
    OK(ftruncate(file, 2 * MIB));
    close(file);
    allocated_blocks_remain(state);
}

/* The kernel sends the changed page only at munmap, after the time was set. */
static void set_times_outlast_mapped_stores(void **state)
{
    const struct timespec times[] = {{1000, 1}, {2000, 2}};

    close(make("dated", pattern, 4096));
    for (int setting = 1; setting >= 0; setting--) {
        int file = open("dated", O_RDWR);
        char *map = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
        assert_true(map != MAP_FAILED);
        map[0]++;
        if (setting)
            OK(futimens(file, times));
        OK(munmap(map, 4096));
        OK(fsync(file));
        OK(fchmod(file, 0644)); /* its reply refreshes the kernel's copy of the times */
        assert_int_equal(status_of(file).st_mtime == 2000, setting);
        close(file);
    }
}

static void *keep_reading(void *file)
{
    static char bytes[MIB / 2];

    while (pread(*(int *)file, bytes, sizeof bytes, 0) == sizeof bytes)
        continue;
    return NULL;
}

static void reads_follow_queued_direct_writes(void **state)
{
    static _Alignas(4096) char block[MIB / 2];
    static char found[sizeof block];
    int file = make("direct", block, sizeof block);
    int direct = open("direct", O_WRONLY | O_DIRECT);
    struct iocb request = {.aio_fildes = direct,
                           .aio_lio_opcode = IOCB_CMD_PWRITE,
                           .aio_buf = (uintptr_t)block,
                           .aio_nbytes = sizeof block};
    aio_context_t queue = 0;
    struct io_event event;
    pthread_t reader;
    int stale = 0;

    OK(syscall(SYS_io_setup, 1, &queue));
    assert_int_equal(pthread_create(&reader, NULL, keep_reading, &file), 0);
    for (int i = 1; i < 100; i++) {
        memset(block, i, sizeof block);
        assert_int_equal(syscall(SYS_io_submit, queue, 1, &(struct iocb *){&request}), 1);
        assert_int_equal(syscall(SYS_io_getevents, queue, 1, 1, &event, NULL), 1);
        assert_int_equal(pread(file, found, sizeof found, 0), sizeof found);
        stale += memcmp(found, block, sizeof block) != 0;
    }
    OK(ftruncate(file, 0)); /* ends the reader */
    pthread_join(reader, NULL);
    OK(syscall(SYS_io_destroy, queue));
    close(direct);
    close(file);
    assert_int_equal(stale, 0);
}

static void a_refused_open_truncates_nothing(void **state)
{
    int running[2];

    assert_int_equal(system("cp /bin/sleep program"), 0);
    OK(pipe2(running, O_CLOEXEC));
    pid_t child = fork();
    if (child == 0)
        _exit(execl("./program", "sleep", "60", NULL));
    close(running[1]);
    assert_int_equal(read(running[0], &(char){0}, 1), 0);
    const int refusal = open("program", O_RDONLY | O_TRUNC) < 0 ? errno : 0;
    kill(child, SIGKILL);
    waitpid(child, NULL, 0);
    close(running[0]);
    assert_int_equal(refusal, ETXTBSY);
    assert_int_equal(system("cmp /bin/sleep program"), 0);
}

static void open_files_outlive_their_names(void **state)
{
    int files[] = {make("unlinked", pattern, MIB), make("moved", pattern + 1, MIB - 1),
                   make("replaced", pattern + 2, MIB - 2)};

    /* Dead space beside them gives a compaction something to do. */
    close(make("dead", pattern, MIB));
    OK(fsync(files[0]));
    OK(unlink("dead"));
    OK(unlink("unlinked"));
    OK(rename("moved", "replaced"));
    assert_int_equal(system(command), 0);
    for (int i = 0; i < 3; i++) {
        assert_int_equal(status_of(files[i]).st_nlink, i == 1);
        holds(files[i], 0, pattern + i, MIB - i);
        assert_int_equal(pwrite(files[i], "new", 3, 7), 3);
        OK(fchmod(files[i], 0600));
        OK(fsetxattr(files[i], "user.still", "here", 4, 0));
        OK(ftruncate(files[i], 5000));
        OK(fsync(files[i]));
        assert_int_equal(system(command), 0);
        holds(files[i], 7, "new", 3);
        holds(files[i], 10, pattern + i + 10, 4990);
        close(files[i]);
    }
}

static void deleting_while_listing_skips_none(void **state)
{
    enum {
        COUNT = 20000
    };
    char name[32];
    int seen = 0;

    OK(mkdir("many", 0755));
    for (int i = 0; i < COUNT; i++) {
        snprintf(name, sizeof name, "many/%d", i);
        OK(mknod(name, S_IFREG | 0644, 0));
    }
    DIR *listing = opendir("many");
    for (struct dirent *entry; (entry = readdir(listing));) {
        if (entry->d_name[0] != '.') {
            OK(unlinkat(dirfd(listing), entry->d_name, 0));
            seen++;
        }
    }
    assert_int_equal(seen, COUNT);
    OK(rmdir("many"));
    closedir(listing);
}

static void sockets_connect(void **state)
{
    struct sockaddr_un address = {AF_UNIX, "socket"};
    int server = socket(AF_UNIX, SOCK_DGRAM, 0);
    int client = socket(AF_UNIX, SOCK_DGRAM, 0);
    char byte = 0;

    OK(bind(server, (struct sockaddr *)&address, sizeof address));
    OK(sendto(client, "s", 1, 0, (struct sockaddr *)&address, sizeof address));
    OK(recv(server, &byte, 1, 0));
    assert_int_equal(byte, 's');
    close(client);
    close(server);
}

static void xattrs_report_sizes_and_conflicts(void **state)
{
    int file = make("tagged", "", 0);
    char found[16];

    FAILS(fsetxattr(file, "user.a", "1", 1, XATTR_REPLACE), ENODATA);
    OK(fsetxattr(file, "user.a", "1\0002", 3, XATTR_CREATE));
    FAILS(fsetxattr(file, "user.a", "1", 1, XATTR_CREATE), EEXIST);
    assert_int_equal(fgetxattr(file, "user.a", NULL, 0), 3);
    FAILS(fgetxattr(file, "user.a", found, 2), ERANGE);
    assert_int_equal(flistxattr(file, NULL, 0), sizeof "user.a");
    FAILS(flistxattr(file, found, 3), ERANGE);
    OK(fsetxattr(file, "user.a", "", 0, 0));
    assert_int_equal(fgetxattr(file, "user.a", found, sizeof found), 0);
    OK(fremovexattr(file, "user.a"));
    FAILS(fremovexattr(file, "user.a"), ENODATA);
    FAILS(fsetxattr(file, "system.other", "1", 1, 0), EOPNOTSUPP);
    close(file);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest before[] = {
        cmocka_unit_test(holes_take_no_blocks),
        cmocka_unit_test(files_pass_4_gib),
        cmocka_unit_test(scattered_writes_read_as_one),
        cmocka_unit_test(mappings_are_shared),
        cmocka_unit_test(locks_exclude_through_any_name),
        cmocka_unit_test(appends_go_to_the_end),
        cmocka_unit_test(rename_takes_flags),
        cmocka_unit_test(rename_leaves_a_whiteout),
        cmocka_unit_test(holes_are_whole_blocks),
        cmocka_unit_test(fallocate_gives_blocks),
        cmocka_unit_test(set_times_outlast_mapped_stores),
        cmocka_unit_test(reads_follow_queued_direct_writes),
        cmocka_unit_test(a_refused_open_truncates_nothing),
        cmocka_unit_test(open_files_outlive_their_names),
        cmocka_unit_test(deleting_while_listing_skips_none),
        cmocka_unit_test(sockets_connect),
        cmocka_unit_test(xattrs_report_sizes_and_conflicts),
    };
    const struct CMUnitTest after[] = {
        cmocka_unit_test(holes_remain),
        cmocka_unit_test(far_bytes_remain),
        cmocka_unit_test(shreds_remain),
        cmocka_unit_test(stores_remain),
        cmocka_unit_test(allocated_blocks_remain),
    };

    if (argc < 3 || chdir(argv[1]) != 0) {
        fputs("usage: syscalls DIRECTORY before|after [COMMAND]\n", stderr);
        return 2;
    }
    if (argc > 3)
        command = argv[3];
    for (size_t i = 0; i < sizeof pattern; i++)
        pattern[i] = (char)random();
    if (strcmp(argv[2], "before") == 0)
        return cmocka_run_group_tests(before, NULL, NULL);
    return cmocka_run_group_tests(after, NULL, NULL);
}
