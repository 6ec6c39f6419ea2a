/*
 * The workloads of `make bench` that a shell would time badly. Each prints seconds.
 *
 *   bench-io memory FILE...           reads them from a warm mapping, on all cores; best of five
 *   bench-io fresh FILE...            likewise, but once and from a new mapping
 *   bench-io touch MIB                touches that much memory, and frees it
 *   bench-io evict FILE...            drops them from the page cache
 *   bench-io serial FILE...           opens, reads and closes each
 *   bench-io together FILE...         opens all, then reads all
 *   bench-io shares MIB DIRECTORY...  writes and syncs that much in each, all at once
 *   bench-io rebuild DIRECTORY FILE...  reads the files, and writes and syncs a quarter as much
 *   bench-io random FILE COUNT        the mean of reads of 4 KiB
 *   bench-io fsync FILE COUNT         the mean of appends of 1 KiB, each synced
 *   bench-io durable COUNT DIRECTORY...  the mean of two durable small writes in a row, in each
 *   bench-io files DIRECTORY COUNT    makes files of 100 bytes, 1,000 to a directory
 *   bench-io shuffle FILE COPY        copies it in shuffled pieces of 16 KiB
 *   bench-io pieces COUNT BACKEND...  the mean time to read so many random records' shares in each
 */
#include "tests/support/dice.h"
#include "util/io.h"
#include "util/mem.h"
#include "util/thread.h"

#include <err.h>
#include <fcntl.h>
#include <glob.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

enum {
    BLOCK = 1 << 20,
    STREAMS = 8,
    SHUFFLED_PIECE = 16 << 10,
    SHARE_PIECE = 32 << 10, /* of one record, with the default code */
    PIECE_BATCHES = 32,
};

typedef uint64_t wide __attribute__((vector_size(32)));

static char **paths;
static size_t count;
static uint8_t block[BLOCK];
static struct {
    const wide *words;
    size_t size;
} * maps;
static atomic_ulong sink;

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static int must_open(const char *path, int flags)
{
    int fd = open(path, flags | O_CLOEXEC, 0644);
    if (fd < 0)
        err(1, "%s", path);
    return fd;
}

static size_t size_of(int fd)
{
    return (size_t)lseek(fd, 0, SEEK_END);
}

static void drain(int fd)
{
    ssize_t size;
    while ((size = read(fd, block, BLOCK)) > 0)
        continue;
    if (size < 0 || close(fd) != 0)
        err(1, "read");
}

static void map_file(void *context, size_t i)
{
    int fd = must_open(paths[i], O_RDONLY);
    maps[i].size = size_of(fd);
    maps[i].words = mmap(NULL, MAX(maps[i].size, 1), PROT_READ, MAP_SHARED, fd, 0);
    if (maps[i].words == MAP_FAILED)
        err(1, "%s", paths[i]);
    madvise((void *)maps[i].words, maps[i].size, MADV_HUGEPAGE);
    close(fd);
}

/* Several streams at once, as in the scan, which is faster than one. */
#ifdef __x86_64__
__attribute__((target_clones("avx2", "default")))
#endif
static void
read_map(void *context, size_t i)
{
    const size_t length = maps[i].size / sizeof(wide) / STREAMS;
    wide sum = {0};

    for (size_t at = 0; at < length; at++) {
        for (size_t stream = 0; stream < STREAMS; stream++) {
            const wide *word = maps[i].words + stream * length + at;
            __builtin_prefetch((const char *)word + 1024);
            sum ^= *word;
        }
    }
    for (int lane = 0; lane < 4; lane++)
        sink ^= sum[lane];
}

static double memory(int repeats)
{
    double best = 1e9;
    thread_each(1, count, map_file, NULL);
    while (repeats--) {
        double start = now();
        thread_each(thread_cores(), count, read_map, NULL);
        best = MIN(best, now() - start);
    }
    return best;
}

static void write_share(const char *directory, size_t size)
{
    char *path = mem_format("%s/plain", directory);
    int fd = must_open(path, O_WRONLY | O_CREAT | O_EXCL);

    for (size_t done = 0; done < size; done += BLOCK) {
        if (io_write(fd, block, MIN(size - done, BLOCK)) != 0)
            errx(1, "cannot write %s", path);
        sync_file_range(fd, (off_t)done, BLOCK, SYNC_FILE_RANGE_WRITE);
    }
    if (fsync(fd) != 0 || close(fd) != 0)
        err(1, "%s", path);
    free(path);
}

static void write_nth_share(void *size, size_t i)
{
    write_share(paths[i], *(size_t *)size);
}

static void rebuild(const char *directory)
{
    size_t size = 0;
    thread_each(1, count, map_file, NULL);
    thread_each(thread_cores(), count, read_map, NULL);
    for (size_t i = 0; i < count; i++)
        size += maps[i].size;
    write_share(directory, size / 4);
}

static void together(void)
{
    int *fds = mem_zeroed(count, sizeof *fds);
    for (size_t i = 0; i < count; i++)
        fds[i] = must_open(paths[i], O_RDONLY);
    for (size_t i = 0; i < count; i++)
        drain(fds[i]);
    free(fds);
}

static void random_reads(const char *path, size_t times)
{
    int fd = must_open(path, O_RDONLY);
    const size_t pages = size_of(fd) / 4096;
    while (times--) {
        if (io_read_at(fd, block, 4096, dice_below(pages) * 4096) != 0)
            errx(1, "cannot read %s", path);
    }
    close(fd);
}

static void synced_appends(const char *path, size_t times)
{
    int fd = must_open(path, O_WRONLY | O_CREAT | O_APPEND);
    while (times--) {
        if (io_write(fd, block, 1024) != 0 || fsync(fd) != 0)
            errx(1, "cannot write %s", path);
    }
    close(fd);
}

struct lockstep {
    pthread_barrier_t barrier;
    size_t writes;
};

static void write_durably(void *context, size_t index)
{
    struct lockstep *lockstep = context;
    const int directory = must_open(paths[index], O_DIRECTORY);
    char name[32];

    for (size_t i = 0; i < lockstep->writes; i++) {
        const int fd = openat(directory, "temporary", O_WRONLY | O_CREAT | O_EXCL, 0600);
        snprintf(name, sizeof name, "durable-%zu", i);
        if (fd < 0 || io_write(fd, block, 4096) != 0 || fsync(fd) != 0 || close(fd) != 0 ||
            renameat(directory, "temporary", directory, name) != 0 || fsync(directory) != 0)
            err(1, "%s", paths[index]);
        pthread_barrier_wait(&lockstep->barrier);
    }
    close(directory);
}

static void durable_pairs(size_t times)
{
    struct lockstep lockstep = {.writes = 2 * times};

    pthread_barrier_init(&lockstep.barrier, NULL, (unsigned)count);
    thread_each((unsigned)count, count, write_durably, &lockstep);
}

static void make_files(const char *directory, size_t files)
{
    char path[PATH_MAX];
    for (size_t i = 0; i < files; i++) {
        int length = snprintf(path, sizeof path, "%s/directory-%04zu", directory, i / 1000);
        if (i % 1000 == 0 && mkdir(path, 0755) != 0)
            err(1, "%s", path);
        snprintf(path + length, sizeof path - (size_t)length, "/file-%07zu.txt", i);
        int fd = must_open(path, O_WRONLY | O_CREAT | O_EXCL);
        if (io_write(fd, block, 100) != 0 || close(fd) != 0)
            errx(1, "cannot write %s", path);
    }
}

static void shuffle(const char *path, const char *copy)
{
    const int from = must_open(path, O_RDONLY);
    const int to = must_open(copy, O_WRONLY | O_CREAT | O_EXCL);
    const size_t pieces = size_of(from) / SHUFFLED_PIECE;
    size_t *left = mem_zeroed(pieces, sizeof *left);

    for (size_t i = 0; i < pieces; i++)
        left[i] = i * SHUFFLED_PIECE;
    for (size_t i = pieces; i; i--) {
        size_t *offset = &left[dice_below(i)];
        if (io_read_at(from, block, SHUFFLED_PIECE, *offset) != 0 ||
            io_write_at(to, block, SHUFFLED_PIECE, *offset) != 0)
            errx(1, "cannot copy %s", path);
        *offset = left[i - 1];
    }
    if (close(from) != 0 || close(to) != 0)
        err(1, "%s", copy);
    free(left);
}

static void read_pieces(void *pieces, size_t index)
{
    char *pattern = mem_format("%s/segment-*", paths[index]);
    uint8_t *piece = mem_aligned(SHARE_PIECE);
    glob_t files;

    if (glob(pattern, 0, NULL, &files) != 0)
        errx(1, "%s has no shares", paths[index]);
    dice_seed(index);
    for (size_t left = *(size_t *)pieces * PIECE_BATCHES; left;) {
        const int fd = must_open(files.gl_pathv[dice_below(files.gl_pathc)], O_RDONLY);
        const size_t records = size_of(fd) / SHARE_PIECE;
        posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM);
        left -=
            records && io_read_at(fd, piece, SHARE_PIECE, dice_below(records) * SHARE_PIECE) == 0;
        close(fd);
    }
    globfree(&files);
    free(piece);
    free(pattern);
}

static void touch(void *context, size_t i)
{
    volatile uint8_t *bytes = mem_aligned(64 << 20);
    for (size_t at = 0; at < 64 << 20; at += 4096)
        bytes[at] = 1;
    sink += (uintptr_t)bytes; /* kept until the process ends */
}

static void evict(int fd)
{
    posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
    close(fd);
}

int main(int argc, char **argv)
{
    if (argc < 3)
        errx(2, "see the head of bench-io.c for the usage");
    const char *mode = argv[1];
    const bool has_argument = !strcmp(mode, "shares") || !strcmp(mode, "rebuild") ||
                              !strcmp(mode, "durable") || !strcmp(mode, "pieces");
    const size_t number = strtoul(argv[argc - 1], NULL, 10);
    size_t times = 1;

    paths = argv + 2 + has_argument;
    count = (size_t)(argv + argc - paths);
    maps = mem_zeroed(count, sizeof *maps);
    dice_seed(1);
    dice_fill(block, BLOCK);

    double start = now();
    if (!strcmp(mode, "memory") || !strcmp(mode, "fresh")) {
        double best = memory(*mode == 'm' ? 5 : 1);
        start = now() - best;
    } else if (!strcmp(mode, "touch")) {
        thread_each(thread_cores(), number / 64, touch, NULL);
    } else if (!strcmp(mode, "serial") || !strcmp(mode, "evict")) {
        for (size_t i = 0; i < count; i++)
            (*mode == 'e' ? evict : drain)(must_open(paths[i], O_RDONLY));
    } else if (!strcmp(mode, "together")) {
        together();
    } else if (!strcmp(mode, "shares")) {
        thread_each((unsigned)count, count, write_nth_share,
                    &(size_t){strtoul(argv[2], NULL, 10) << 20});
    } else if (!strcmp(mode, "rebuild")) {
        rebuild(argv[2]);
    } else if (!strcmp(mode, "random") || !strcmp(mode, "fsync")) {
        times = MAX(number, 1);
        (*mode == 'r' ? random_reads : synced_appends)(argv[2], times);
    } else if (!strcmp(mode, "durable")) {
        times = MAX(strtoul(argv[2], NULL, 10), 1);
        durable_pairs(times);
    } else if (!strcmp(mode, "files")) {
        make_files(argv[2], number);
    } else if (!strcmp(mode, "shuffle") && count == 2) {
        shuffle(paths[0], paths[1]);
    } else if (!strcmp(mode, "pieces")) {
        times = PIECE_BATCHES;
        thread_each((unsigned)count, count, read_pieces, &(size_t){strtoul(argv[2], NULL, 10)});
    } else {
        errx(2, "no such workload: %s", mode);
    }
    printf("%.6f\n", (now() - start) / (double)times);
    return 0;
}
