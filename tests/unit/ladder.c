/* The ladder of shapes: what it promises must hold wherever the wanted runs lie. */
#include "pir/round.h"
#include "tests/support/dice.h"
#include "tests/support/unit.h"
#include "util/mem.h"

#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

enum {
    RUNS_MAX = 40,
    SLOTS_MAX = 3000,
    TAG = 16
};

struct setting {
    struct scheme scheme;
    struct ladder_limits limits;
    struct ladder ladder;
    unsigned live;
};

static void pick_setting(struct setting *setting)
{
    struct scheme_wish wish;
    do
        wish = (struct scheme_wish){
            dice_below(4), 2 + dice_below(63), dice_below(23), 0, dice_below(SCHEME_P_MAX + 1),
            dice_below(3)};
    while (scheme_choose(&setting->scheme, &wish, NULL) != 0);

    setting->live = wish.n - dice_below(wish.n - scheme_noise(&setting->scheme));
    setting->limits =
        (struct ladder_limits){scheme_record_size(&setting->scheme) - TAG,
                               dice_below(2) << dice_below(26), (size_t)1 << (20 + dice_below(9))};
    ladder_init(&setting->ladder, &setting->scheme, &setting->limits, setting->live,
                1 + dice_below(SLOTS_MAX));
}

/* Half of the trials start every run in one lane, which is the worst case. */
static void assert_room(struct shape shape, const size_t *lengths, size_t count, size_t slots)
{
    const size_t step = dice_below(2) ? shape.lanes : 1;
    bool wanted[SLOTS_MAX] = {false};

    for (size_t i = 0; i < count; i++)
        memset(wanted + dice_below(slots - lengths[i] + 1) / step * step, true, lengths[i]);
    for (size_t lane = 0; lane < MIN(shape.lanes, slots); lane++) {
        size_t used = 0;
        for (size_t slot = lane; slot < slots; slot += shape.lanes)
            used += wanted[slot];
        assert_true(used <= shape.places);
    }
}

static void chosen_shapes_have_room(void **state)
{
    unsigned outcomes[2] = {0};

    for (unsigned trial = 0; trial < 2000; trial++) {
        struct setting setting;
        struct shape shape;
        size_t lengths[RUNS_MAX];
        const size_t count = 1 + dice_below(RUNS_MAX);

        pick_setting(&setting);
        for (size_t i = 0; i < count; i++)
            lengths[i] = 1 + dice_below(1U << dice_below(11)) % setting.ladder.slots;
        bool fits = ladder_fit(&setting.ladder, lengths, count, &shape);
        if (!fits)
            shape = ladder_fill(&setting.ladder, lengths, count);
        assert_true(lengths[0] > 0);
        assert_room(shape, lengths, count, setting.ladder.slots);
        outcomes[fits]++;
    }
    assert_true(outcomes[false] > 100 && outcomes[true] > 100);
}

static void small_files_all_take_the_lowest_rung(void **state)
{
    for (unsigned trial = 0; trial < 500; trial++) {
        struct setting setting;
        struct shape shape;
        size_t lengths[SCHEME_P_MAX];

        pick_setting(&setting);
        for (size_t i = 0; i < setting.scheme.p; i++)
            lengths[i] = scheme_span(SCHEME_SMALL_FILE >> dice_below(3), setting.limits.payload);
        assert_true(ladder_fit(&setting.ladder, lengths, setting.scheme.p, &shape));
        assert_memory_equal(&shape, &setting.ladder.rungs[0], sizeof shape);
    }
}

/*
 * The places that a weight reserves, with those kept for cuts, hold its bytes however they are cut.
 */
static void weights_leave_room_for_pieces(void **state)
{
    unsigned cut = 0;

    for (unsigned trial = 0; trial < 20000; trial++) {
        struct setting setting;
        pick_setting(&setting);
        const struct ladder *ladder = &setting.ladder;
        const struct shape shape = ladder->rungs[dice_below(ladder->count)];
        size_t left = ladder_bytes(ladder, ladder_room(ladder, shape));
        size_t places = 0;

        assert_true(left >= SCHEME_SMALL_FILE);
        assert_true(ladder_weight(ladder, left + 1) > ladder_room(ladder, shape));
        for (unsigned i = 0; i < ladder->cuts; i++, cut++) {
            const size_t worst = (dice_below(3) * shape.lanes - 1) * ladder->payload + 2;
            const size_t piece = dice_below(2) && worst < left ? worst : dice_below(left / 2 + 1);
            places += ceil_div(scheme_span(piece, ladder->payload), shape.lanes);
            left -= piece;
        }
        places += ceil_div(scheme_span(left, ladder->payload), shape.lanes);
        assert_true(places <= shape.places);
    }
    assert_true(cut > 1000);
}

static void every_rung_is_a_possible_round(void **state)
{
    for (unsigned trial = 0; trial < 2000; trial++) {
        struct setting setting;
        pick_setting(&setting);
        struct scan_set scan = {&setting.scheme, nodeset_all(setting.live),
                                .slots = setting.ladder.slots};
        for (size_t i = 0; i < setting.ladder.count; i++) {
            const struct shape shape = setting.ladder.rungs[i];
            assert_true(round_is_possible(&scan, shape));
            assert_true(i == 0 || shape_size(shape) * scheme_record_size(&setting.scheme) <=
                                      setting.limits.most);
        }
    }
}

static void spans_are_the_worst_case(void **state)
{
    const size_t payload = 7;
    assert_int_equal(scheme_span(0, payload), 0);
    for (size_t bytes = 1; bytes < 30; bytes++)
        assert_int_equal(scheme_span(bytes, payload), (payload - 1 + bytes - 1) / payload + 1);
}

static void the_default_ladder(void **state)
{
    static const unsigned lanes[] = {4, 16, 64, 256, 512, 512};
    struct scheme scheme;
    struct ladder ladder;

    assert_int_equal(scheme_choose(&scheme, &(struct scheme_wish){0}, NULL), 0);
    struct ladder_limits limits = {scheme_record_size(&scheme) - TAG, 0, 128 << 20};
    ladder_init(&ladder, &scheme, &limits, 10, 10000);
    for (unsigned step = 0; step < COUNT_OF(lanes); step++) {
        assert_int_equal(ladder_climb(&ladder, step, 0).lanes, lanes[step]);
        assert_int_equal(ladder_climb(&ladder, step, 0).places, 2);
    }
    ladder_init(&ladder, &scheme, &limits, 3, 10000);
    assert_int_equal(ladder.rungs[0].lanes, 512);

    limits.least = 16 << 20;
    ladder_init(&ladder, &scheme, &limits, 10, 10000);
    assert_memory_equal(&ladder.rungs[0], (&(struct shape){16, 16}), sizeof(struct shape));
    assert_int_equal(ladder.cuts, 4);
    assert_true(ladder_bytes(&ladder, ladder_room(&ladder, ladder.rungs[0])) >= limits.least);

    limits.least = 4 << 20;
    limits.fixed = true;
    ladder_init(&ladder, &scheme, &limits, 10, 10000);
    assert_int_equal(ladder.count, 1);
    assert_int_equal(ladder.rungs[0].lanes, 64);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(chosen_shapes_have_room),
        cmocka_unit_test(small_files_all_take_the_lowest_rung),
        cmocka_unit_test(weights_leave_room_for_pieces),
        cmocka_unit_test(every_rung_is_a_possible_round),
        cmocka_unit_test(spans_are_the_worst_case),
        cmocka_unit_test(the_default_ladder),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
