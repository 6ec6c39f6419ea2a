/* The cache: what leaves it first, and which bytes of a record count as cached for which file. */
#include "fs/volume/store/cache.h"

#include "tests/support/bare.h"
#include "tests/support/dice.h"
#include "tests/support/unit.h"

enum {
    CAPACITY = 4,
    RECORDS = 10,
    WANTED = 7, /* inode numbers */
    ALSO_WANTED = 8,
    OTHER = 9,
    SPAN = 48, /* the bytes of a record that the tests look at */
};

static struct volume *volume;
static struct segment *segment;
static struct blob *plain, *files;

static int set_up(void **state)
{
    static const uint64_t inos[] = {WANTED, ALSO_WANTED};

    volume = bare_new();
    cache_free(volume->cache);
    volume->cache = cache_new(CAPACITY);
    segment = bare_segment(volume, RECORDS);
    plain = blob_new(1);
    files = blob_copy(inos, sizeof inos);
    return 0;
}

static int tear_down(void **state)
{
    bare_free(volume);
    assert_int_equal(plain->references, 1);
    assert_int_equal(files->references, 1);
    blob_drop(plain);
    blob_drop(files);
    return 0;
}

/* The records that are present, as digits. */
static const char *present(void)
{
    static char digits[RECORDS + 1];
    char *end = digits;

    for (uint32_t i = 0; i < RECORDS; i++) {
        if (cache_peek(segment, i))
            *end++ = (char)('0' + i);
    }
    *end = '\0';
    return digits;
}

static void put_first(uint32_t count)
{
    for (uint32_t i = 0; i < count; i++)
        cache_put(volume, segment, i, plain);
}

static bool lacks(uint64_t ino, uint64_t from, uint64_t to)
{
    return cache_lacks(segment, 0, ino, &(struct cache_range){from, to});
}

static void only_making_room_evicts_and_the_oldest_go_first(void **state)
{
    put_first(6);
    assert_string_equal(present(), "012345");
    assert_int_equal(plain->references, 1 + 6);
    cache_make_room(volume, 0);
    assert_string_equal(present(), "2345");
    cache_make_room(volume, 1);
    assert_string_equal(present(), "345");
    cache_make_room(volume, CAPACITY + 1);
    assert_string_equal(present(), "");
}

static void use_keeps_a_record_and_spending_gives_it_up(void **state)
{
    put_first(4);
    cache_touch(volume, segment, 0);
    cache_put(volume, segment, 1, files); /* counts as a use, and replaces nothing */
    assert_ptr_equal(cache_peek(segment, 1), plain);
    cache_spend(volume, segment, 3);
    cache_make_room(volume, 1);
    assert_string_equal(present(), "012");
    cache_make_room(volume, 2);
    assert_string_equal(present(), "01");
    cache_make_room(volume, 3);
    assert_string_equal(present(), "1");
}

static void pinned_records_stay_and_take_no_room(void **state)
{
    put_first(6);
    cache_pin(volume, segment, 0, true);
    cache_pin(volume, segment, 0, true);
    cache_pin(volume, segment, 1, true);
    cache_spend(volume, segment, 1);
    cache_make_room(volume, 0);
    assert_string_equal(present(), "012345");

    cache_pin(volume, segment, 0, false); /* and so is the newest */
    cache_make_room(volume, 0);
    assert_string_equal(present(), "01345");
    cache_make_room(volume, CAPACITY);
    assert_string_equal(present(), "1");
}

static void an_absent_record_stays_absent(void **state)
{
    cache_grant(segment, 0, (struct cache_range){0, SPAN});
    cache_pin(volume, segment, 0, true);
    cache_touch(volume, segment, 0);
    cache_spend(volume, segment, 0);
    assert_string_equal(present(), "");
    assert_true(lacks(OTHER, 0, 1));
}

static void a_dropped_segment_gives_its_room_back(void **state)
{
    struct segment *other = bare_segment(volume, CAPACITY);

    for (uint32_t i = 0; i < CAPACITY; i++)
        cache_put(volume, other, i, plain);
    put_first(3);
    cache_pin(volume, segment, 0, true);
    cache_drop_segment(volume, segment);
    assert_string_equal(present(), "");
    cache_make_room(volume, 0);
    assert_int_equal(plain->references, 1 + CAPACITY);

    segment->state = SEGMENT_RETIRED;
    cache_put(volume, segment, 0, plain);
    cache_receive(volume, segment, 1, &(struct arrival){blob_hold(plain)}, files);
    assert_string_equal(present(), "");
}

static void a_round_counts_for_its_own_files_only_where_granted(void **state)
{
    cache_receive(volume, segment, 0, &(struct arrival){blob_hold(plain)}, files);
    assert_true(lacks(WANTED, 10, 11));
    assert_true(lacks(ALSO_WANTED, 10, 11));
    assert_false(lacks(OTHER, 0, SPAN));
    cache_grant(segment, 0, (struct cache_range){10, 20});
    assert_false(lacks(WANTED, 10, 20));
    assert_true(lacks(WANTED, 9, 20));
    assert_true(lacks(WANTED, 10, 21));

    cache_make_room(volume, CAPACITY);
    cache_receive(volume, segment, 0, &(struct arrival){blob_hold(plain)}, files);
    assert_true(lacks(WANTED, 10, 11));
}

static void a_record_never_comes_to_count_for_less(void **state)
{
    cache_receive(volume, segment, 0, &(struct arrival){blob_hold(plain)}, files);
    cache_grant(segment, 0, (struct cache_range){10, 20});
    cache_receive(volume, segment, 0, &(struct arrival){blob_hold(plain)}, files);
    assert_false(lacks(WANTED, 10, 20));
    assert_true(lacks(WANTED, 0, SPAN));

    cache_receive(volume, segment, 0, &(struct arrival){blob_hold(plain)}, NULL);
    assert_false(lacks(WANTED, 0, SPAN));
    cache_receive(volume, segment, 0, &(struct arrival){blob_hold(plain)}, files);
    assert_false(lacks(WANTED, 0, SPAN));
}

static void check_range(const bool *granted, struct cache_range range)
{
    struct cache_range expected = range;

    while (expected.from < expected.to && granted[expected.from])
        expected.from++;
    while (expected.from < expected.to && granted[expected.to - 1])
        expected.to--;
    const bool any = expected.from < expected.to;
    assert_int_equal(cache_lacks(segment, 0, WANTED, &range), any);
    assert_int_equal(range.to - range.from, expected.to - expected.from);
    if (any)
        assert_int_equal(range.from, expected.from);
}

static void grants_add_up_as_single_bytes_would(void **state)
{
    dice_seed(1);
    for (int trial = 0; trial < 100; trial++) {
        bool granted[SPAN] = {0};
        cache_drop_segment(volume, segment);
        cache_receive(volume, segment, 0, &(struct arrival){blob_hold(plain)}, files);
        for (int step = 0; step < 12; step++) {
            const size_t size = 1 + dice_below(8);
            const size_t start = dice_below(SPAN - size + 1);
            cache_grant(segment, 0, (struct cache_range){start, start + size});
            memset(granted + start, true, size);
            for (uint64_t from = 0; from < SPAN; from++) {
                for (uint64_t to = from + 1; to <= SPAN; to++)
                    check_range(granted, (struct cache_range){from, to});
            }
        }
    }
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(only_making_room_evicts_and_the_oldest_go_first),
        TEST(use_keeps_a_record_and_spending_gives_it_up),
        TEST(pinned_records_stay_and_take_no_room),
        TEST(an_absent_record_stays_absent),
        TEST(a_dropped_segment_gives_its_room_back),
        TEST(a_round_counts_for_its_own_files_only_where_granted),
        TEST(a_record_never_comes_to_count_for_less),
        TEST(grants_add_up_as_single_bytes_would),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
