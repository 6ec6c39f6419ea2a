/* Which segments a compaction picks, whom it waits for, and what lack of space makes it do. */
/* wraps: fstatvfs64 listing_same_filesystem fsync */
#include "fs/volume/commit/compact.h"

#include "fs/volume/store/segment.h"
#include "tests/support/cramped.h"
#include "tests/support/unit.h"

#define BIT(index) ((uint64_t)1 << (index))

enum {
    ABSENT = 3, /* a backend */
    BELOW_TWELVE = BIT(4) | BIT(5),
    BELOW_FIFTEEN = BIT(2) | BIT(3) | BELOW_TWELVE,
    SMALL = BIT(6) | BIT(7),
};

int __wrap_fsync(int fd)
{
    return 0;
}

static uint64_t records(unsigned count)
{
    return count * cramped.volume->payload;
}

/* Segments 0 to 8: on either side of each limit of sparseness, and of smallness. */
static void lay_assortment(void)
{
    static const unsigned live[] = {16, 15, 14, 12, 11, 4};

    for (size_t i = 0; i < COUNT_OF(live); i++)
        cramped_lay_full(live[i]);
    cramped_lay(records(1), records(1));
    cramped_lay(records(4), records(4));
    cramped_lay(records(5), records(5));
}

/* Returns all that are gone by now. */
static uint64_t compact(enum compact_zeal zeal)
{
    assert_int_equal(LOCKED(compact_run(cramped.volume, zeal, NULL, NULL)), 0);
    return cramped_gone();
}

static bool is_due(void)
{
    return LOCKED(compact_is_due(cramped.volume));
}

static uint64_t forced_bytes(void)
{
    return LOCKED(compact_forced_bytes(cramped.volume));
}

static void idle_ignores_a_little_waste_until_room_is_short(void **state)
{
    lay_assortment();
    assert_false(is_due());
    assert_int_equal(compact(COMPACT_IDLE), 0);

    cramped_squeeze(0);
    assert_true(is_due());
    assert_int_equal(compact(COMPACT_IDLE), BELOW_TWELVE);
    assert_false(is_due());
}

static void idle_reclaims_much_waste(void **state)
{
    lay_assortment();
    for (int i = 0; i < 4; i++)
        cramped_lay_full(1);
    assert_true(is_due());
    assert_int_equal(compact(COMPACT_IDLE), BELOW_TWELVE | 0xf << 9);
    assert_false(is_due());
}

static void idle_merges_many_small_segments_but_not_the_heaviest(void **state)
{
    cramped_lay(records(4), records(4));
    for (int i = 0; i < 15; i++)
        cramped_lay(1000, 1000);
    assert_false(is_due());
    assert_int_equal(compact(COMPACT_IDLE), 0);

    cramped_lay(1000, 1000);
    assert_true(is_due());
    assert_int_equal(compact(COMPACT_IDLE), 0xffff << 1);
    assert_int_equal(LOCKED(segments_records(cramped.volume)), 4 + 1);
}

static void pressed_takes_the_sparse_and_frees_what_was_in_prospect(void **state)
{
    const unsigned dead = 2 + 4 + 5 + 12;

    lay_assortment();
    const uint64_t before = LOCKED(segments_records(cramped.volume));
    assert_int_equal(LOCKED(compact_prospect(cramped.volume)), records(dead));
    assert_int_equal(compact(COMPACT_PRESSED), BELOW_FIFTEEN);
    assert_int_equal(LOCKED(segments_records(cramped.volume)), before - dead);
    assert_int_equal(LOCKED(compact_prospect(cramped.volume)), 0);
    assert_int_equal(forced_bytes(), 0);
}

static void full_takes_the_small_too_and_changes_no_file(void **state)
{
    lay_assortment();
    assert_int_equal(compact(COMPACT_FULL), BELOW_FIFTEEN | SMALL);
    cramped_reopen(0);
    cramped_verify();
}

static void a_copy_that_would_free_nothing_is_not_made(void **state)
{
    cramped_lay(records(8), records(7) + 1);
    assert_int_equal(compact(COMPACT_PRESSED), 0);
    assert_int_equal(compact(COMPACT_FULL), 0);
}

static void only_lost_takes_a_segment_with_losses(void **state)
{
    cramped_lay_full(4);
    cramped_lay_full(4);
    cramped_lay_full(15);
    core_lock(cramped.volume);
    segment_mark_lost(segments_find(cramped.volume, cramped_number(0)), 15);
    segment_mark_lost(segments_find(cramped.volume, cramped_number(2)), 15);
    core_unlock(cramped.volume);
    assert_int_equal(LOCKED(compact_prospect(cramped.volume)), records(12));
    assert_int_equal(compact(COMPACT_FULL), BIT(1));

    cramped_lay_full(4);
    assert_int_equal(compact(COMPACT_LOST), BIT(0) | BIT(1) | BIT(2));
    cramped_verify();
}

static void a_segment_waits_for_an_absent_backend_that_has_it(void **state)
{
    for (int i = 0; i < 4; i++)
        cramped_lay_full(1);
    assert_int_equal(LOCKED(compact_awaited(cramped.volume)), 0);

    cramped_reopen(nodeset_of(ABSENT));
    assert_int_equal(LOCKED(compact_awaited(cramped.volume)), nodeset_of(ABSENT));
    assert_true(is_due());
    assert_int_equal(compact(COMPACT_IDLE), 0);
    cramped_lay_full(1); /* which that backend never had */
    assert_int_equal(compact(COMPACT_FULL), BIT(4));

    cramped_reopen(0);
    assert_int_equal(LOCKED(compact_awaited(cramped.volume)), 0);
    assert_int_equal(compact(COMPACT_FULL), 0x1f);
    assert_int_equal(forced_bytes(), 0);
}

static bool is_first_step(void *context, const char *stage, uint64_t done, uint64_t total)
{
    return done == 0;
}

static void forced_moves_the_least_first_and_counts_it(void **state)
{
    static const struct {
        unsigned victim, forced_records;
    } steps[] = {{3, 0}, {1, 2}, {2, 2 + 5}, {0, 2 + 5 + 8}};
    const struct progress one_step = {is_first_step};
    uint64_t gone = 0;

    cramped_lay_full(8);
    cramped_lay_full(2);
    cramped_lay_full(5);
    cramped_reopen(nodeset_of(ABSENT));
    cramped_lay_full(10); /* the fullest, but no backend loses a copy of it */
    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        assert_int_equal(LOCKED(compact_run(cramped.volume, COMPACT_PRESSED, &one_step, NULL)),
                         i + 1 < COUNT_OF(steps) ? -EINTR : 0);
        gone |= BIT(steps[i].victim);
        assert_int_equal(cramped_gone(), gone);
        assert_int_equal(forced_bytes(), records(steps[i].forced_records));
    }
    core_lock(cramped.volume);
    compact_forget_forced(cramped.volume);
    core_unlock(cramped.volume);
    assert_int_equal(forced_bytes(), 0);
    cramped_reopen(nodeset_of(ABSENT));
    cramped_verify();
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, cramped_set_up, cramped_tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(idle_ignores_a_little_waste_until_room_is_short),
        TEST(idle_reclaims_much_waste),
        TEST(idle_merges_many_small_segments_but_not_the_heaviest),
        TEST(pressed_takes_the_sparse_and_frees_what_was_in_prospect),
        TEST(full_takes_the_small_too_and_changes_no_file),
        TEST(a_copy_that_would_free_nothing_is_not_made),
        TEST(only_lost_takes_a_segment_with_losses),
        TEST(a_segment_waits_for_an_absent_backend_that_has_it),
        TEST(forced_moves_the_least_first_and_counts_it),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
