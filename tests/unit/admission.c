/* Which changes are let in, as the disks fill up, the catalog grows and backends go. */
/* wraps: fstatvfs64 listing_same_filesystem fsync catalog_size */
#include "fs/volume/commit/admission.h"

#include "fs/volume/commit/commit.h"
#include "fs/volume/files/tree.h"
#include "fs/volume/store/space.h"
#include "tests/support/cramped.h"
#include "tests/support/dice.h"
#include "tests/support/unit.h"

#include <stdio.h>

static _Atomic size_t pretended_size; /* of the catalog, or 0 */

size_t __real_catalog_size(struct catalog *catalog);

size_t __wrap_catalog_size(struct catalog *catalog)
{
    return pretended_size ? pretended_size : __real_catalog_size(catalog);
}

int __wrap_fsync(int fd)
{
    return 0;
}

static int change(uint64_t data, uint64_t metadata)
{
    return LOCKED(admission_change(cramped.volume, data, metadata));
}

static int promise(uint64_t data)
{
    return LOCKED(admission_promise(cramped.volume, data));
}

static int removal(void)
{
    return LOCKED(admission_removal(cramped.volume));
}

static uint64_t reported_room(void)
{
    struct statvfs space;

    volume_statfs(cramped.volume, &space);
    return space.f_bavail * space.f_frsize;
}

static void assert_refusal(const char *words)
{
    struct errmsg why = {""};

    assert_int_equal(LOCKED(admission_refusal(cramped.volume, &why)), -ENOSPC);
    assert_non_null(strstr(why.text, words));
    assert_int_equal(reported_room(), 0);
}

static void data_is_admitted_up_to_the_last_byte_of_room(void **state)
{
    const uint64_t room = 5 * cramped.volume->payload;

    cramped_lay_full(CRAMPED_SEGMENT);
    cramped_squeeze(space_as_share(cramped.volume, room));
    const uint64_t admitted = LOCKED(commit_last_admitted(cramped.volume));
    assert_int_equal(LOCKED(admission_refusal(cramped.volume, NULL)), 0);
    assert_int_equal(reported_room(), room / SPACE_BLOCK * SPACE_BLOCK);

    assert_int_equal(change(room + 1, 0), -ENOSPC);
    assert_int_equal(promise(room + 1), -ENOSPC);
    assert_int_equal(LOCKED(admission_await(cramped.volume, true)), 0);
    assert_int_equal(LOCKED(commit_last_admitted(cramped.volume)), admitted);
    assert_int_equal(change(room, 0), 0);
    assert_int_equal(LOCKED(commit_last_admitted(cramped.volume)), admitted + 1);
}

static void metadata_needs_room_for_two_commits(void **state)
{
    cramped_lay_full(CRAMPED_SEGMENT);
    cramped_squeeze(2000);
    assert_int_equal(change(0, 1001), -ENOSPC);
    assert_int_equal(change(0, 1000), 0);
    assert_int_equal(LOCKED(space_spare(cramped.volume, 0)), 0);
}

static void a_full_disk_admits_only_what_adds_nothing(void **state)
{
    cramped_lay_full(CRAMPED_SEGMENT);
    cramped_squeeze(0);
    assert_refusal("too full");
    assert_int_equal(change(1, 0), -ENOSPC);
    assert_int_equal(change(0, ADMISSION_ROW), -ENOSPC);
    assert_int_equal(change(0, 0), 0);
    assert_int_equal(removal(), 0);
}

static void dead_space_is_room_and_is_reclaimed_only_as_needed(void **state)
{
    const uint64_t dead = cramped.volume->payload * 8 * (CRAMPED_SEGMENT - 2);

    for (int i = 0; i < 8; i++)
        cramped_lay_full(2);
    cramped_squeeze(0);
    assert_int_equal(LOCKED(admission_refusal(cramped.volume, NULL)), 0);
    assert_int_equal(reported_room(), dead / SPACE_BLOCK * SPACE_BLOCK);

    assert_int_equal(promise(dead), 0);
    assert_int_equal(promise(dead + 1), -ENOSPC);
    assert_int_equal(change(dead + 1, 0), -ENOSPC);
    assert_int_equal(cramped_gone(), 0);

    /* It frees 1 MiB beyond the request, two segments at a time. */
    assert_int_equal(change(1, 0), 0);
    assert_int_equal(cramped_gone(), 0x0f);
    cramped_verify();
}

static void pretend_catalog(size_t size)
{
    pretended_size = size;
    assert_int_equal(LOCKED(commit_now(cramped.volume, COMMIT_FORCE, NULL)), 0);
}

static void a_large_catalog_refuses_growth_and_then_all_but_removals(void **state)
{
    cramped_resize((uint64_t)1 << 40);
    pretend_catalog(CATALOG_SIZE_FULL - 1);
    assert_int_equal(change(1, ADMISSION_ROW), 0);

    pretend_catalog(CATALOG_SIZE_FULL);
    assert_refusal("limit of 1536 MiB");
    assert_int_equal(change(1, 0), -ENOSPC);
    assert_int_equal(change(0, ADMISSION_ROW), -ENOSPC);
    assert_int_equal(promise(1), -ENOSPC);
    assert_int_equal(change(0, 0), 0);

    pretend_catalog(CATALOG_SIZE_MAX);
    assert_int_equal(change(0, 0), -ENOSPC);
    assert_int_equal(removal(), 0);
}

static void assert_read_only(void)
{
    assert_int_equal(change(1, 0), -EROFS);
    assert_int_equal(change(0, 0), -EROFS);
    assert_int_equal(promise(1), -EROFS);
    assert_int_equal(removal(), -EROFS);
    assert_int_equal(LOCKED(admission_await(cramped.volume, false)), -EROFS);
}

static void nothing_is_admitted_without_a_quorum(void **state)
{
    cramped_reopen(nodeset_of(0));
    assert_int_equal(change(1, ADMISSION_ROW), 0);
    cramped_reopen(nodeset_of(0) | nodeset_of(1));
    assert_read_only();
}

/* The disks note it if they are overfilled, which fails the test when it ends. */
static void whatever_is_admitted_fits_and_can_be_deleted(void **state)
{
    static uint8_t bytes[200000];
    uint64_t written = 0;
    unsigned files = 0;
    char name[16];

    cramped_lay_full(CRAMPED_SEGMENT);
    cramped_squeeze(1 << 20);
    const uint64_t room = reported_room();
    dice_seed(1);
    for (unsigned refusals = 0; refusals < 5; files++) {
        const size_t size = 1 + dice_below(sizeof bytes);
        snprintf(name, sizeof name, "%u", files);
        const int error = client_write(&cramped, name, 0, bytes, size);
        assert_true(error == 0 || error == -ENOSPC);
        refusals += error != 0;
        written += error ? 0 : size;
        assert_true(written <= room + SPACE_BLOCK);
        if (dice_below(4) == 0)
            assert_int_equal(volume_sync(cramped.volume, NULL), 0);
    }
    assert_true(written > room * 3 / 4);
    assert_int_equal(volume_sync(cramped.volume, NULL), 0);

    while (files--) {
        snprintf(name, sizeof name, "%u", files);
        const int error = tree_remove(cramped.volume, TREE_ROOT, name, false);
        assert_true(error == 0 || error == -ENOENT);
    }
    assert_int_equal(change(room * 3 / 4, 0), 0);
}

static int set_up(void **state)
{
    pretended_size = 0;
    return cramped_set_up(state);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, cramped_tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(data_is_admitted_up_to_the_last_byte_of_room),
        TEST(metadata_needs_room_for_two_commits),
        TEST(a_full_disk_admits_only_what_adds_nothing),
        TEST(dead_space_is_room_and_is_reclaimed_only_as_needed),
        TEST(a_large_catalog_refuses_growth_and_then_all_but_removals),
        TEST(nothing_is_admitted_without_a_quorum),
        TEST(whatever_is_admitted_fits_and_can_be_deleted),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
