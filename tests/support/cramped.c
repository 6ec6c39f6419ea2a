#include "tests/support/cramped.h"

#include "fs/volume/backends/member_calls.h"
#include "fs/volume/commit/commit.h"
#include "fs/volume/files/tree.h"
#include "fs/volume/store/segment.h"
#include "fs/volume/store/space.h"
#include "tests/support/dice.h"
#include "tests/support/sandbox.h"
#include "tests/support/unit.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>

struct client cramped;

static char *root;
static nodeset unplugged;
static _Atomic uint64_t disk_size, foreign_bytes;
static atomic_bool overfilled;

static struct {
    char name[16];
    uint64_t number;
    size_t live;
} laid[64];
static unsigned laid_count;

static uint64_t bytes_in(int directory)
{
    DIR *stream = fdopendir(openat(directory, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    uint64_t bytes = 0;
    struct stat status;

    if (!stream)
        abort();
    for (const struct dirent *entry; (entry = readdir(stream));) {
        if (fstatat(directory, entry->d_name, &status, 0) == 0 && S_ISREG(status.st_mode))
            bytes += ceil_div(status.st_size, SPACE_BLOCK) * SPACE_BLOCK;
    }
    closedir(stream);
    return bytes;
}

int __wrap_fstatvfs64(int fd, struct statvfs *space)
{
    const uint64_t size = disk_size;
    const uint64_t used = bytes_in(fd) + foreign_bytes;

    if (used > size)
        overfilled = true;
    *space = (struct statvfs){.f_frsize = 1, .f_blocks = size};
    space->f_bavail = used < size ? size - used : 0;
    return 0;
}

bool __wrap_listing_same_filesystem(const struct listing *a, const struct listing *b)
{
    return false;
}

static const char *volume_path(void)
{
    static char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/volume", root);
    return path;
}

int cramped_set_up(void **state)
{
    root = sandbox_new();
    disk_size = CRAMPED_DISK;
    foreign_bytes = 0;
    overfilled = false;
    unplugged = 0;
    laid_count = 0;
    client_create(volume_path(), &(struct scheme_wish){.kind = CODE_RS, .n = 4, .k = 2});
    client_open(&cramped, volume_path());
    assert_int_equal(LOCKED(space_segment_records(cramped.volume)), CRAMPED_SEGMENT);
    return 0;
}

int cramped_tear_down(void **state)
{
    const int error = client_close(&cramped);

    sandbox_free(root);
    assert_int_equal(error, 0);
    assert_false(overfilled);
    return 0;
}

void cramped_reopen(nodeset absent)
{
    assert_int_equal(client_close(&cramped), 0);
    client_plug(volume_path(), unplugged);
    client_unplug(volume_path(), absent);
    unplugged = absent;
    client_open(&cramped, volume_path());
}

void cramped_resize(uint64_t bytes)
{
    disk_size = bytes;
    LOCKED(members_poll(cramped.volume));
}

void cramped_squeeze(uint64_t spare)
{
    core_lock(cramped.volume);
    commit_sweep(cramped.volume); /* or a later one would make more room */
    members_poll(cramped.volume);
    core_unlock(cramped.volume);
    const uint64_t before = LOCKED(space_spare(cramped.volume, 0));
    assert_true(before >= spare);
    foreign_bytes += before - spare;
    LOCKED(members_poll(cramped.volume));
}

static uint8_t *contents(unsigned index, size_t size)
{
    uint8_t *bytes = mem_zeroed(size, 1);

    dice_seed(index);
    dice_fill(bytes, size);
    return bytes;
}

void cramped_lay(size_t size, size_t live)
{
    struct volume *volume = cramped.volume;
    const struct tree_change cut = {.mask = CHANGE_SIZE, .size = live};
    const unsigned index = laid_count++;
    struct stat status;

    assert_true(index < COUNT_OF(laid));
    snprintf(laid[index].name, sizeof laid[index].name, "laid%u", index);
    uint8_t *bytes = contents(index, size);
    assert_int_equal(client_write(&cramped, laid[index].name, 0, bytes, size), 0);
    free(bytes);
    assert_int_equal(volume_sync(volume, NULL), 0);
    const struct segment segment = LOCKED(*segments_all(volume)[segments_count(volume) - 1]);
    assert_int_equal(segment.live, size);
    laid[index].number = segment.number;
    laid[index].live = live;

    assert_int_equal(tree_lookup(volume, TREE_ROOT, laid[index].name, &status), 0);
    assert_int_equal(tree_change(volume, status.st_ino, &cut, &status), 0);
    tree_forget(volume, status.st_ino, 1);
    assert_int_equal(volume_sync(volume, NULL), 0);
}

void cramped_lay_full(unsigned live_records)
{
    cramped_lay(CRAMPED_SEGMENT * cramped.volume->payload, live_records * cramped.volume->payload);
}

uint64_t cramped_number(unsigned index)
{
    return laid[index].number;
}

uint64_t cramped_gone(void)
{
    uint64_t gone = 0;
    for (unsigned i = 0; i < laid_count; i++)
        gone |= (uint64_t)!LOCKED(segments_find(cramped.volume, laid[i].number)) << i;
    return gone;
}

void cramped_verify(void)
{
    for (unsigned i = 0; i < laid_count; i++) {
        struct blob *file = client_read(&cramped, laid[i].name);
        uint8_t *expected = contents(i, laid[i].live);
        assert_non_null(file);
        assert_int_equal(file->size, laid[i].live);
        assert_int_equal(memcmp(file->bytes, expected, file->size), 0);
        free(expected);
        blob_drop(file);
    }
}
