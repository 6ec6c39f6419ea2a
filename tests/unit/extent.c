/* Extents, against a model that keeps for each byte of a file its value and its segment. */
/* wraps: log_append */
#include "fs/volume/log/extent.h"

#include "fs/volume/log/log.h"
#include "fs/volume/store/cache.h"
#include "fs/volume/store/space.h"
#include "tests/support/bare.h"
#include "tests/support/dice.h"
#include "tests/support/unit.h"

#include <stdlib.h>
#include <sys/param.h>

enum {
    FILES = 3, /* their inode numbers start at 1 */
    LENGTH = 600,
    SEEDS = 20,
    STEPS = 250,
};

struct byte {
    uint8_t value;
    uint64_t segment; /* 0 in a hole */
};

static struct volume *volume;
static struct byte model[FILES + 1][LENGTH];
static struct byte *appending; /* where the model takes the next byte of the log; or NULL */
static uint8_t zeros[1 << 20];

size_t __real_log_append(struct volume *into, const uint8_t *bytes, size_t size, uint64_t *segment,
                         uint64_t *position);

/* So the model learns where bytes went from the log, and not from the extents under test. */
size_t __wrap_log_append(struct volume *into, const uint8_t *bytes, size_t size, uint64_t *segment,
                         uint64_t *position)
{
    size = __real_log_append(into, bytes, size, segment, position);
    for (size_t i = 0; appending && i < size; i++)
        *appending++ = (struct byte){bytes[i], *segment};
    return size;
}

static int set_up(void **state)
{
    volume = bare_new();
    appending = NULL;
    memset(model, 0, sizeof model);
    return 0;
}

static int tear_down(void **state)
{
    bare_free(volume);
    return 0;
}

static uint64_t segment_size(void)
{
    return space_segment_records(volume) * volume->payload;
}

/* Starts a segment, and fills it with dead bytes until only `left` more fit. */
static void start_segment(size_t left)
{
    uint64_t segment = 0;
    uint64_t position = 0;

    log_close(volume);
    __real_log_append(volume, zeros, segment_size() - left, &segment, &position);
}

/* With no writers, the whole log stays in the cache. */
static uint8_t logged_byte(uint64_t segment, uint64_t position)
{
    const struct blob *record =
        cache_peek(segments_find(volume, segment), position / volume->payload);
    return record->bytes[position % volume->payload];
}

static size_t count_extents(uint64_t ino)
{
    struct extents list = extent_list(volume, ino, 0, FILE_SIZE_MAX);
    free(list.all);
    return list.count;
}

static size_t count_data(uint64_t ino, size_t from, size_t to)
{
    size_t count = 0;
    for (size_t at = from; at < to; at++)
        count += model[ino][at].segment != 0;
    return count;
}

static void check_range(uint64_t ino, size_t from, size_t to)
{
    struct extents list = extent_list(volume, ino, from, to);
    size_t reach = from;
    size_t mapped = 0;

    for (size_t i = 0; i < list.count; i++) {
        const struct extent *extent = &list.all[i];
        assert_int_equal(extent->ino, ino);
        assert_true(extent->length > 0 && extent->offset >= reach && extent_end(extent) <= to);
        for (size_t j = 0; j < extent->length; j++) {
            const struct byte *byte = &model[ino][extent->offset + j];
            assert_int_equal(extent->segment, byte->segment);
            assert_int_equal(logged_byte(extent->segment, extent->position + j), byte->value);
        }
        reach = extent_end(extent);
        mapped += extent->length;
    }
    assert_int_equal(mapped, count_data(ino, from, to));
    free(list.all);
}

static void check_live_bytes(void)
{
    uint64_t *live = mem_zeroed(segments_count(volume) + 1, sizeof *live);
    uint64_t total = 0;

    for (uint64_t ino = 1; ino <= FILES; ino++) {
        total += count_data(ino, 0, LENGTH);
        for (size_t at = 0; at < LENGTH; at++) {
            if (model[ino][at].segment)
                live[segments_search(volume, model[ino][at].segment)]++;
        }
    }
    for (size_t i = 0; i < segments_count(volume); i++)
        assert_int_equal(segments_all(volume)[i]->live, live[i]);
    assert_int_equal(segments_live(volume), total);
    free(live);
}

static void write_range(uint64_t ino, size_t from, size_t to)
{
    const size_t holes = to - from - count_data(ino, from, to);
    uint8_t bytes[LENGTH];

    dice_fill(bytes, to - from);
    appending = &model[ino][from];
    assert_int_equal(extent_write(volume, ino, from, bytes, to - from), holes);
    assert_ptr_equal(appending, &model[ino][to]);
    for (size_t at = from; at < to; at++)
        model[ino][at].value = bytes[at - from];
}

static void cut_range(uint64_t ino, size_t from, size_t to)
{
    assert_int_equal(extent_cut(volume, ino, from, to), count_data(ino, from, to));
    memset(&model[ino][from], 0, (to - from) * sizeof(struct byte));
}

/* Moves the bytes before the range's first hole, as a compaction does. */
static void move_range(uint64_t ino, size_t from, size_t to)
{
    struct extent copy = {.ino = ino, .offset = from};
    uint8_t bytes[LENGTH];
    size_t size = 0;

    for (; from + size < to && model[ino][from + size].segment; size++)
        bytes[size] = model[ino][from + size].value;
    if (!size)
        return;
    appending = &model[ino][from];
    copy.length = __wrap_log_append(volume, bytes, size, &copy.segment, &copy.position);
    extent_repoint(volume, copy);
}

static void take_step(void)
{
    static void (*const changes[])(uint64_t, size_t, size_t) = {write_range, write_range, cut_range,
                                                                move_range};
    const size_t grain = dice_below(2) ? 20 : 1; /* so that ends often meet */
    const uint64_t ino = 1 + dice_below(FILES);
    const size_t from = dice_below(LENGTH / grain) * grain;
    const size_t size = (1 + dice_below(160 / grain)) * grain;

    if (dice_below(40) == 0)
        start_segment(1 + dice_below(2000));
    changes[dice_below(COUNT_OF(changes))](ino, from, MIN(from + size, LENGTH));
    for (uint64_t each = 1; each <= FILES; each++)
        check_range(each, 0, LENGTH);
    const size_t start = dice_below(LENGTH);
    check_range(ino, start, start + 1 + dice_below(LENGTH - start));
    check_live_bytes();
}

static void random_changes_match_the_model(void **state)
{
    for (uint64_t seed = 1; seed <= SEEDS; seed++) {
        dice_seed(seed);
        for (int step = 0; step < STEPS; step++)
            take_step();
        tear_down(state);
        set_up(state);
    }
}

static void appends_merge_only_if_they_also_follow_in_the_log(void **state)
{
    extent_write(volume, 1, 0, zeros, 100);
    extent_write(volume, 1, 100, zeros, 100);
    assert_int_equal(count_extents(1), 1);
    extent_write(volume, 2, 0, zeros, 100);
    extent_write(volume, 1, 200, zeros, 100);
    assert_int_equal(count_extents(1), 2);

    start_segment(segment_size() - 400); /* the next position, but in another segment */
    extent_write(volume, 1, 300, zeros, 100);
    assert_int_equal(count_extents(1), 3);
}

static void only_a_large_file_is_split_between_segments(void **state)
{
    start_segment(1000);
    extent_write(volume, 1, 0, zeros, SCHEME_SMALL_FILE);
    assert_int_equal(count_extents(1), 1);

    start_segment(1000);
    assert_int_equal(extent_write(volume, 2, 0, zeros, SCHEME_SMALL_FILE + 1),
                     SCHEME_SMALL_FILE + 1);
    struct extents list = extent_list(volume, 2, 0, FILE_SIZE_MAX);
    assert_int_equal(list.count, 2);
    assert_int_equal(list.all[1].offset, 1000);
    assert_int_equal(list.all[1].position, 0);
    assert_int_equal(segments_find(volume, list.all[0].segment)->live, 1000);
    assert_int_equal(segments_find(volume, list.all[1].segment)->live, SCHEME_SMALL_FILE - 999);
    free(list.all);
}

static bool is_lost(const struct segment *segment, uint64_t position, uint64_t length)
{
    return extent_is_lost(volume, &(struct extent){1, 0, length, segment->number, position});
}

static void an_extent_is_lost_with_any_record_that_it_touches(void **state)
{
    struct segment *segment = bare_segment(volume, 3);
    const size_t payload = volume->payload;

    segment_mark_lost(segment, 1);
    assert_false(is_lost(segment, 0, payload));
    assert_true(is_lost(segment, 0, payload + 1));
    assert_true(is_lost(segment, 0, 3 * payload));
    assert_true(is_lost(segment, 2 * payload - 1, 2));
    assert_false(is_lost(segment, 2 * payload, payload));
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(random_changes_match_the_model),
        TEST(appends_merge_only_if_they_also_follow_in_the_log),
        TEST(only_a_large_file_is_split_between_segments),
        TEST(an_extent_is_lost_with_any_record_that_it_touches),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
