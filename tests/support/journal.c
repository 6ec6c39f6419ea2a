#include "tests/support/journal.h"

#include "backend/request.h"
#include "tests/support/client.h"
#include "tests/support/dice.h"
#include "tests/support/sandbox.h"
#include "tests/support/unit.h"
#include "util/io.h"
#include "util/mem.h"

#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    SECTOR = 512,
    FOLDER = NODES_MAX, /* in place of a backend's index */
    ELSEWHERE,
};

enum kind {
    CREATE,
    WRITE,
    SYNC_FILE,
    RENAME,
    UNLINK,
    SYNC_DIRECTORY
};

struct call {
    enum kind kind;
    unsigned disk;
    char name[NAME_SIZE], new_name[NAME_SIZE];
    size_t file;        /* the number of the call that created it */
    struct blob *bytes; /* of a write. Files are only appended to */
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER; /* guards all of these while recording */
static char *root;
static unsigned disks;
static bool recording;
static struct call *calls;
static size_t count, first; /* the calls before `first` stand for what was there */

ssize_t __real_write(int fd, const void *bytes, size_t size);
int __real_renameat(int from_directory, const char *from, int to_directory, const char *to);
int __real_unlinkat(int directory, const char *name, int flags);

static size_t find_file(unsigned disk, const char *name)
{
    for (size_t i = count; i--;) {
        const struct call *call = &calls[i];
        if (call->disk == disk &&
            strcmp(call->kind == RENAME ? call->new_name : call->name, name) == 0)
            return call->file;
    }
    return count;
}

static void add(struct call call)
{
    calls = mem_grow(calls, count, sizeof call);
    calls[count++] = call;
}

/* A file counts as created just before the first call that names it. */
static void note(struct call call, const char *name)
{
    snprintf(call.name, sizeof call.name, "%s", name);
    call.file = find_file(call.disk, name);
    if (call.file == count && (call.kind == WRITE || call.kind == SYNC_FILE)) {
        struct call creation = {CREATE, call.disk, .file = count};
        memcpy(creation.name, call.name, NAME_SIZE);
        add(creation);
    }
    add(call);
}

/* Gives the name of `fd` within its disk, which is empty for the directory itself. */
static unsigned locate(int fd, char name[NAME_SIZE])
{
    char link[32];
    char path[PATH_MAX] = "";
    char *rest = path + strlen(root);
    unsigned disk = FOLDER;

    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    if (readlink(link, path, sizeof path - 1) < 0 || strncmp(path, root, strlen(root)) != 0)
        return ELSEWHERE;
    if (name_starts(rest, "/backends/"))
        disk = (unsigned)strtoul(rest + strlen("/backends/"), &rest, 10);
    snprintf(name, NAME_SIZE, "%s", rest + (*rest == '/'));
    return disk;
}

static void record(struct call call, int fd, const char *name, const void *bytes, size_t size)
{
    char own_name[NAME_SIZE];

    pthread_mutex_lock(&lock);
    call.disk = recording ? locate(fd, own_name) : ELSEWHERE;
    if (call.disk != ELSEWHERE) {
        if (call.kind == SYNC_FILE && !*own_name)
            call.kind = SYNC_DIRECTORY;
        call.bytes = bytes ? blob_copy(bytes, size) : NULL;
        note(call, name ? name : own_name);
    }
    pthread_mutex_unlock(&lock);
}

ssize_t __wrap_write(int fd, const void *bytes, size_t size)
{
    ssize_t written = __real_write(fd, bytes, size);
    if (written > 0)
        record((struct call){WRITE}, fd, NULL, bytes, (size_t)written);
    return written;
}

int __wrap_fsync(int fd)
{
    record((struct call){SYNC_FILE}, fd, NULL, NULL, 0);
    return 0;
}

int __wrap_renameat(int from_directory, const char *from, int to_directory, const char *to)
{
    struct call call = {RENAME};
    if (__real_renameat(from_directory, from, to_directory, to) != 0)
        return -1;
    snprintf(call.new_name, sizeof call.new_name, "%s", to);
    record(call, from_directory, from, NULL, 0);
    return 0;
}

int __wrap_unlinkat(int directory, const char *name, int flags)
{
    if (__real_unlinkat(directory, name, flags) != 0)
        return -1;
    record((struct call){UNLINK}, directory, name, NULL, 0);
    return 0;
}

static const char *disk_path(const char *path, unsigned disk)
{
    return disk == FOLDER ? path : client_backend(path, disk);
}

static void note_present(unsigned disk)
{
    DIR *directory = opendir(disk_path(root, disk));

    assert_non_null(directory);
    for (const struct dirent *entry; (entry = readdir(directory));) {
        struct stat status;
        const int fd = openat(dirfd(directory), entry->d_name, O_RDONLY | O_CLOEXEC);
        if (fstat(fd, &status) == 0 && S_ISREG(status.st_mode)) {
            struct blob *bytes = blob_new((size_t)status.st_size);
            assert_int_equal(io_read_at(fd, bytes->bytes, bytes->size, 0), 0);
            note((struct call){WRITE, disk, .bytes = bytes}, entry->d_name);
            note((struct call){SYNC_FILE, disk}, entry->d_name);
        }
        close(fd);
    }
    closedir(directory);
    note((struct call){SYNC_DIRECTORY, disk}, "");
}

void journal_start(const char *path, unsigned backends)
{
    root = mem_string(path);
    disks = backends;
    note_present(FOLDER);
    for (unsigned disk = 0; disk < disks; disk++)
        note_present(disk);
    first = count;
    recording = true;
}

void journal_stop(void)
{
    recording = false;
}

void journal_free(void)
{
    while (count)
        blob_drop(calls[--count].bytes);
    free(calls);
    free(root);
    calls = NULL;
}

size_t journal_now(void)
{
    pthread_mutex_lock(&lock);
    const size_t now = count - first;
    pthread_mutex_unlock(&lock);
    return now;
}

bool journal_is_cut(size_t moment)
{
    const struct call *call = &calls[first + moment];
    return call == calls + count || call->kind == WRITE || call->kind == SYNC_FILE ||
           call->kind == SYNC_DIRECTORY;
}

/* Bytes that were not synced are dropped, cut short, left with holes, or kept. */
static size_t tear(uint8_t *bytes, size_t synced, size_t size)
{
    switch (synced < size ? dice_below(4) : 3) {
    case 0:
        return synced;
    case 1:
        return synced + dice_below(size - synced);
    case 2:
        for (size_t at = synced; at < size; at += SECTOR) {
            if (dice_below(2))
                memset(bytes + at, 0, MIN(size - at, SECTOR));
        }
        return size;
    default:
        return size;
    }
}

/* The folder's `seen` is overwritten in place. Its newest value is the hardest to live up to. */
static void write_file(const char *directory, const char *name, size_t file, size_t end)
{
    const bool in_folder = calls[file].disk == FOLDER;
    uint8_t *bytes = mem_zeroed(1, 1);
    size_t size = 0;
    size_t synced = 0;

    for (const struct call *call = calls + file; call < calls + end; call++) {
        if (call->file == file && call->kind == WRITE) {
            size = in_folder ? 0 : size;
            bytes = mem_checked(realloc(bytes, size + call->bytes->size + 1));
            memcpy(bytes + size, call->bytes->bytes, call->bytes->size);
            size += call->bytes->size;
        }
        if (call->file == file && (call->kind == SYNC_FILE || in_folder))
            synced = size;
    }
    sandbox_write(directory, name, bytes, tear(bytes, synced, size));
    free(bytes);
}

/* The changes of names that reached the disk, in the order they did. */
static size_t choose_changes(unsigned disk, size_t end, const struct call **kept)
{
    size_t synced = 0;
    size_t chosen = 0;
    size_t loose = 0;

    for (size_t i = 0; i < end; i++)
        synced = calls[i].disk == disk && calls[i].kind == SYNC_DIRECTORY ? i : synced;
    for (size_t i = 0; i < end; i++) {
        const enum kind kind = calls[i].kind;
        if (calls[i].disk != disk || (kind != CREATE && kind != RENAME && kind != UNLINK) ||
            (i > synced && dice_below(2)))
            continue;
        const size_t place = chosen - (i > synced ? dice_below(++loose) : 0);
        kept[chosen++] = kept[place];
        kept[place] = &calls[i];
    }
    return chosen;
}

static void crash_disk(unsigned disk, size_t end, const char *path)
{
    const struct call **kept = mem_zeroed(end, sizeof(struct call *));
    const size_t chosen = choose_changes(disk, end, kept);

    for (size_t i = 0; i < chosen; i++) {
        const char *name = kept[i]->kind == RENAME ? kept[i]->new_name : kept[i]->name;
        bool stays = kept[i]->kind != UNLINK;
        for (size_t later = i + 1; stays && later < chosen; later++)
            stays =
                strcmp(kept[later]->name, name) != 0 && strcmp(kept[later]->new_name, name) != 0;
        if (stays)
            write_file(disk_path(path, disk), name, kept[i]->file, end);
    }
    free(kept);
}

void journal_crash(size_t moment, const char *path)
{
    crash_disk(FOLDER, first + moment, path);
    assert_int_equal(mkdir(sandbox_path(path, "backends"), 0700), 0);
    for (unsigned disk = 0; disk < disks; disk++) {
        assert_int_equal(mkdir(client_backend(path, disk), 0700), 0);
        crash_disk(disk, first + moment, path);
    }
}
