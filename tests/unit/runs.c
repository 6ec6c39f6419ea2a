/* From wanted bytes to runs, from runs to a shape, and from both to the slots of a round. */
#include "fs/volume/read/runs.h"

#include "fs/volume/store/cache.h"
#include "pir/round.h"
#include "tests/support/bare.h"
#include "tests/support/dice.h"
#include "tests/support/unit.h"

#include <stdlib.h>
#include <sys/param.h>

enum {
    RECORDS = 50, /* in each of two segments */
    SLOTS = 2 * RECORDS,
    INO = 7,
    TURN = 5,
};

static struct volume *volume;
static size_t payload;
static struct slot_map map;
static struct runs runs;
static struct ladder ladder;
static uint64_t file_size;

static int set_up(void **state)
{
    volume = bare_new();
    payload = volume->payload;
    bare_segment(volume, RECORDS);
    bare_segment(volume, RECORDS);
    slot_map_open(volume, &map, segments_all(volume), 2);
    ladder = (struct ladder){3, 0, {{4, 2}, {8, 2}, {4, 4}}, SLOTS, payload};
    runs = (struct runs){0};
    file_size = 0;
    return 0;
}

static int tear_down(void **state)
{
    free(runs.all);
    slot_map_close(&map);
    bare_free(volume);
    return 0;
}

/* The first byte of a slot. */
static uint64_t at(size_t slot)
{
    return slot * payload;
}

/* The file goes on with bytes [start, end) of the slot map, which lie in one segment. */
static void extend_file(uint64_t start, uint64_t end)
{
    const struct extent extent = {INO, file_size, end - start,
                                  map.segments[start / at(RECORDS)]->number, start % at(RECORDS)};
    extent_rows_insert(volume->catalog, &extent);
    file_size += extent.length;
}

static void want(uint64_t from, uint64_t to)
{
    runs.count = 0;
    runs_add(volume, &map, &runs, &(struct want){INO, from, to, TURN});
}

static void cache_slot(size_t slot)
{
    struct blob *plain = blob_new(1);
    cache_put(volume, map.segments[slot / RECORDS], slot % RECORDS, plain);
    blob_drop(plain);
}

static void add_run(uint64_t start, uint64_t end, size_t turn)
{
    runs.all = mem_grow(runs.all, runs.count, sizeof *runs.all);
    runs.all[runs.count++] = (struct run){start, end, turn};
}

static void assert_run(size_t index, uint64_t start, uint64_t end, size_t turn)
{
    assert_true(index < runs.count);
    assert_int_equal(runs.all[index].start, start);
    assert_int_equal(runs.all[index].end, end);
    assert_int_equal(runs.all[index].turn, turn);
}

static void assert_choice(unsigned lanes, unsigned places)
{
    const struct shape shape = runs_choose(&runs, &ladder, &(size_t){0});
    assert_int_equal(shape.lanes, lanes);
    assert_int_equal(shape.places, places);
}

/* Which slots a round would fetch. Each must be in its own lane, and none twice. */
static void seat(struct shape shape, bool seated[SLOTS])
{
    size_t *slots = runs_seat(&runs, &map, payload, shape);

    memset(seated, 0, SLOTS);
    for (size_t i = 0; i < shape_size(shape); i++) {
        const size_t lane = i / shape.places;
        if (slots[i] == ROUND_EMPTY) {
            assert_true(lane + i % shape.places * shape.lanes >= SLOTS); /* the lane has no more */
            continue;
        }
        assert_true(slots[i] < SLOTS);
        assert_int_equal(slots[i] % shape.lanes, lane);
        assert_false(seated[slots[i]]);
        seated[slots[i]] = true;
    }
    free(slots);
}

static void assert_seats(struct shape shape, const size_t *expected)
{
    bool seated[SLOTS];

    seat(shape, seated);
    for (size_t i = 0; i < shape_size(shape); i++)
        assert_true(seated[expected[i]]);
}

static void a_gap_of_a_whole_record_cuts_a_run(void **state)
{
    extend_file(100, 200);
    extend_file(199 + payload, at(2));
    extend_file(at(3), at(4));
    want(10, file_size - 10);
    assert_int_equal(runs.count, 2);
    assert_run(0, 110, at(2), TURN);
    assert_run(1, at(3), at(4) - 10, TURN);
}

static void pieces_join_in_the_order_of_the_log_and_across_segments(void **state)
{
    extend_file(at(RECORDS), at(RECORDS + 1));
    extend_file(at(RECORDS - 1), at(RECORDS) - 100);
    extend_file(at(RECORDS - 2), at(RECORDS - 1));
    want(0, file_size);
    assert_int_equal(runs.count, 1);
    assert_run(0, at(RECORDS - 2), at(RECORDS + 1), TURN);
}

static void cached_bytes_shorten_a_run_but_never_cut_it(void **state)
{
    extend_file(at(10), at(12));
    extend_file(at(12), at(14));
    extend_file(at(14), at(16));
    cache_slot(10);
    cache_slot(12);
    cache_slot(13);
    cache_slot(15);
    want(0, file_size);
    assert_int_equal(runs.count, 1);
    assert_run(0, at(11), at(15), TURN);
}

static void what_no_round_can_bring_makes_no_run(void **state)
{
    const struct segment *unmapped = bare_segment(volume, 1);

    extend_file(at(3), at(4));
    segment_mark_lost(map.segments[0], 3);
    extent_rows_insert(volume->catalog, &(struct extent){INO, at(5), 100, unmapped->number, 0});
    want(0, at(9));
    assert_int_equal(runs.count, 0);
}

/* Privacy rule 4: three records' worth can touch four, and a byte or two more can touch five. */
static void the_rung_depends_on_lengths_and_not_on_alignment(void **state)
{
    for (uint64_t shift = 0; shift < payload; shift += payload / 7) {
        for (uint64_t extra = 1; extra <= 2; extra++) {
            runs.count = 0;
            add_run(shift, shift + at(3) + extra, 0);
            add_run(at(60), at(60) + 1, 0);
            assert_int_equal(runs_fit(&runs, payload, ladder.rungs[0]), extra == 1);
            assert_choice(extra == 1 ? 4 : 8, 2);
        }
    }
}

static void near_runs_are_joined_only_when_no_rung_has_room(void **state)
{
    add_run(at(10), at(10) + 1, 3);
    add_run(at(15), at(15) + 1, 0);
    add_run(at(21), at(21) + 1, 1);
    add_run(at(40), at(40) + 1, 2);
    assert_choice(4, 4);
    assert_int_equal(runs.count, 4);

    add_run(at(41), at(41) + 1, 4);
    assert_choice(4, 4);
    assert_int_equal(runs.count, 3);
    assert_run(0, at(10), at(15) + 1, 0);
    assert_run(1, at(21), at(21) + 1, 1);
    assert_run(2, at(40), at(41) + 1, 2);
}

static void too_much_is_cut_down_by_turn_and_then_by_length(void **state)
{
    ladder.count = 1;
    add_run(at(0), at(1), 2);
    add_run(at(20) + 9, at(40), 1);
    add_run(at(60), at(62), 1);
    assert_choice(4, 2);
    assert_run(0, at(60), at(62), 1);
    assert_run(1, at(20) + 9, at(24), 1);
    assert_run(2, at(0), at(0), 2);
}

static void spare_places_go_to_uncached_neighbours_of_the_first_turn(void **state)
{
    add_run(at(80), at(81), 2);
    add_run(at(20), at(21), 1);
    assert_seats((struct shape){1, 6}, (size_t[]){80, 20, 21, 22, 19, 23});
    cache_slot(21);
    assert_seats((struct shape){1, 6}, (size_t[]){80, 20, 22, 19, 23, 24});

    segment_mark_lost(map.segments[0], 22); /* privacy rule 5 */
    segment_mark_bad(map.segments[0], 23, nodeset_of(0));
    assert_seats((struct shape){1, 6}, (size_t[]){80, 20, 22, 19, 23, 24});
}

static void any_runs_that_fit_are_seated_whole_in_a_full_round(void **state)
{
    unsigned fitting = 0;
    bool seated[SLOTS];

    dice_seed(1);
    for (int trial = 0; trial < 3000; trial++) {
        const struct shape shape = {1 + dice_below(30), 1 + dice_below(8)};
        if (trial % 10 == 0)
            cache_slot(dice_below(SLOTS));
        runs.count = 0;
        for (size_t count = dice_below(5); count; count--) {
            const uint64_t start = dice_below(at(SLOTS));
            const uint64_t end = start + 1 + dice_below(at(20));
            add_run(start, MIN(end, at(SLOTS)), dice_below(3));
        }
        if (!runs_fit(&runs, payload, shape))
            continue;
        fitting++;
        seat(shape, seated);
        for (size_t i = 0; i < runs.count; i++) {
            for (size_t slot = runs.all[i].start / payload; at(slot) < runs.all[i].end; slot++)
                assert_true(seated[slot]);
        }
    }
    assert_in_range(fitting, 1000, 2900);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_gap_of_a_whole_record_cuts_a_run),
        TEST(pieces_join_in_the_order_of_the_log_and_across_segments),
        TEST(cached_bytes_shorten_a_run_but_never_cut_it),
        TEST(what_no_round_can_bring_makes_no_run),
        TEST(the_rung_depends_on_lengths_and_not_on_alignment),
        TEST(near_runs_are_joined_only_when_no_rung_has_room),
        TEST(too_much_is_cut_down_by_turn_and_then_by_length),
        TEST(spare_places_go_to_uncached_neighbours_of_the_first_turn),
        TEST(any_runs_that_fit_are_seated_whole_in_a_full_round),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
