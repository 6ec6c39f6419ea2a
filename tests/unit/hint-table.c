/*
 * On a tiny table, every random choice of the real code is tried. That gives the exact distribution
 * of all that the backends see, which must be the same for any sequence of reads.
 */
/* wraps: mask_below */
#include "pir/hint_size.h"
#include "pir/hint_table.h"
#include "tests/support/dice.h"
#include "tests/support/unit.h"
#include "util/mem.h"

#include <stdlib.h>
#include <string.h>

enum {
    COLUMNS = 5,
    ROW_SIZE = 2,
    RECORDS = 5,
    ROWS = 2,
    FILLER = RECORDS,
    CHOICES_MAX = 16,
    SEQUENCES = 64,
    CERTAIN = 60 * 60 * 60, /* one step's chances are whole multiples of 1/CERTAIN */
};

enum variant {
    SOUND,
    NO_DECOY,
    DECOY_FROM_ANOTHER_COLUMN,
    KEEPS_ITS_COLUMN, /* as if the table were restored from a copy after each read */
    SKIPS_WHAT_IT_HAS /* a batch leaves out the records that it has already worked out */
};

struct step {
    char verb; /* a: add, d: delete, r: read */
    unsigned count, records[2];
};

/* A table, whatever the order of its columns, and what has been asked for on the way to it. */
struct state {
    uint8_t width, columns[COLUMNS][ROWS]; /* keys */
    uint8_t requests[3], request_count;    /* a bit for each record */
};

struct chance {
    struct state state;
    unsigned __int128 weight;
};

struct chances {
    size_t count;
    struct chance *all;
};

/* The choices of one run, which are counted through like the digits of a number. */
static struct {
    bool enumerating;
    unsigned count, used, values[CHOICES_MAX], bounds[CHOICES_MAX];
} choices;

uint32_t __real_mask_below(uint32_t bound);

uint32_t __wrap_mask_below(uint32_t bound)
{
    if (!choices.enumerating)
        return dice_below(bound);
    if (choices.used == choices.count)
        choices.values[choices.count++] = 0;
    choices.bounds[choices.used] = bound;
    return choices.values[choices.used++];
}

static bool next_choices(void)
{
    while (choices.count &&
           ++choices.values[choices.count - 1] == choices.bounds[choices.count - 1])
        choices.count--;
    choices.used = 0;
    return choices.count > 0;
}

static struct hint_table *make_table(const struct state *state)
{
    struct hint_table *table = hint_table_resume(NULL, state->width, ROW_SIZE);

    for (unsigned column = 0; column < state->width; column++) {
        for (unsigned row = 0; row < ROWS; row++) {
            if (state->columns[column][row])
                assert_true(hint_table_put(table, row, column, state->columns[column][row]));
        }
    }
    return table;
}

static int by_cells(const void *a, const void *b)
{
    return memcmp(a, b, ROWS);
}

static void note_table(struct state *state, const struct hint_table *table)
{
    assert_true(hint_table_height(table) <= ROWS);
    memset(state->columns, 0, sizeof state->columns);
    state->width = hint_table_width(table);
    for (unsigned row = 0; row < hint_table_height(table); row++) {
        for (unsigned column = 0; column < state->width; column++)
            state->columns[column][row] = hint_table_key(table, row, column);
    }
    qsort(state->columns, state->width, ROWS, by_cells);
}

static struct hint_want want_of(const struct state *state, unsigned record)
{
    for (unsigned cell = 0; record != FILLER; cell++) {
        if (state->columns[cell / ROWS][cell % ROWS] == record + 1)
            return (struct hint_want){record + 1, cell % ROWS};
    }
    return (struct hint_want){HINT_EMPTY};
}

/* The records that a plan downloads, and in `*decoys` those of them that it does not move. */
static unsigned request_of(struct hint_table *table, const struct hint_want *wants, size_t count,
                           unsigned *decoys)
{
    struct hint_plan plan;
    unsigned request = 0;

    hint_table_plan(table, wants, count, &plan);
    for (size_t i = 0; i < plan.count; i++) {
        request |= (unsigned)plan.steps[i].downloaded << (plan.steps[i].key - 1);
        *decoys |= (unsigned)(plan.steps[i].from == HINT_NOWHERE) << (plan.steps[i].key - 1);
    }
    hint_plan_clear(&plan);
    return request;
}

/* The broken variants are made from the sound code's plans. Returns a factor for the weight. */
static double run_reads(struct hint_table *table, struct state *state, const struct step *step,
                        enum variant variant)
{
    const struct hint_want wants[] = {want_of(state, step->records[0]),
                                      want_of(state, step->records[step->count - 1])};
    const unsigned first = 1U << step->records[0] & ((1U << RECORDS) - 1);
    const bool apart = variant == SKIPS_WHAT_IT_HAS && step->count == 2;
    unsigned decoys = 0;
    unsigned request = request_of(table, wants, apart ? 1 : step->count, &decoys);
    double factor = 1;

    if (apart)
        request |= request_of(table, wants + 1, 1, &decoys) & ~first;
    if (variant == NO_DECOY)
        request &= ~(decoys | first);
    if (variant == DECOY_FROM_ANOTHER_COLUMN && first)
        factor = request & first ? 0 : (double)state->width / (state->width - 1);
    state->requests[state->request_count++] = request;
    return factor;
}

static void run_step(struct chances *after, struct chance chance, const struct step *step,
                     enum variant variant)
{
    struct hint_table *table = make_table(&chance.state);
    uint64_t parts = CERTAIN;

    if (step->verb == 'a')
        hint_table_add(table, step->records[0] + 1);
    else if (step->verb == 'd')
        hint_table_remove(table, want_of(&chance.state, step->records[0]).row,
                          step->records[0] + 1);
    else
        parts = (uint64_t)(CERTAIN * run_reads(table, &chance.state, step, variant) + 0.5);
    if (step->verb != 'r' || variant != KEEPS_ITS_COLUMN)
        note_table(&chance.state, table);
    hint_table_free(table);
    for (unsigned i = 0; i < choices.used; i++) {
        assert_int_equal(parts % choices.bounds[i], 0);
        parts /= choices.bounds[i];
    }
    chance.weight *= parts;
    after->all = mem_grow(after->all, after->count, sizeof chance);
    after->all[after->count++] = chance;
}

static int by_state(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(struct state));
}

static void merge(struct chances *chances)
{
    const size_t count = chances->count;

    if (count)
        qsort(chances->all, count, sizeof *chances->all, by_state);
    chances->count = 0;
    for (size_t i = 0; i < count; i++) {
        if (chances->count && !by_state(&chances->all[chances->count - 1], &chances->all[i]))
            chances->all[chances->count - 1].weight += chances->all[i].weight;
        else if (chances->all[i].weight)
            chances->all[chances->count++] = chances->all[i];
    }
}

/* The distribution of the requests alone. */
static struct chances view_of(const struct step *steps, size_t count, enum variant variant)
{
    struct chances now = {1, mem_zeroed(1, sizeof *now.all)};

    now.all->state.width = COLUMNS;
    now.all->weight = 1;
    choices.enumerating = true;
    for (size_t i = 0; i < count; i++) {
        struct chances after = {0};
        for (size_t j = 0; j < now.count; j++) {
            do
                run_step(&after, now.all[j], &steps[i], variant);
            while (next_choices());
        }
        merge(&after);
        for (size_t j = 0; i < 3 && j < after.count; j++)
            after.all[j].weight /= 60 * 60; /* or nine steps would overflow */
        free(now.all);
        now = after;
    }
    choices.enumerating = false;
    for (size_t i = 0; i < now.count; i++) {
        memset(now.all[i].state.columns, 0, sizeof now.all[i].state.columns);
        now.all[i].state.width = 0;
    }
    merge(&now);
    return now;
}

static bool are_equal(const struct chances *a, const struct chances *b)
{
    for (size_t i = 0; a->count == b->count && i < a->count; i++) {
        if (by_state(&a->all[i], &b->all[i]) || a->all[i].weight != b->all[i].weight)
            return false;
    }
    return a->count == b->count;
}

static struct chances view_of_sequence(unsigned sequence, enum variant variant, bool batched)
{
    static const unsigned wanted[3][4] = {{0, 1, 2, FILLER}, {0, 2, 3, FILLER}, {0, 3, 4, FILLER}};
    const unsigned a = wanted[0][sequence / 16];
    const unsigned b = wanted[1][sequence / 4 % 4];
    struct step steps[9] = {{'a', 1, {0}}, {'a', 1, {1}}, {'a', 1, {2}}};
    size_t count = 3;

    if (!batched)
        steps[count++] = (struct step){'r', 1, {a}};
    steps[count++] = (struct step){'a', 1, {3}};
    steps[count++] = batched ? (struct step){'r', 2, {a, b}} : (struct step){'r', 1, {b}};
    steps[count++] = (struct step){'d', 1, {1}};
    steps[count++] = (struct step){'a', 1, {4}};
    steps[count++] = (struct step){'r', 1, {wanted[2][sequence % 4]}};
    return view_of(steps, count, variant);
}

/* Whether some sequence of reads shows the backends something else than the first. */
static bool leaks(enum variant variant, bool batched)
{
    struct chances first = view_of_sequence(0, variant, batched);
    bool differs = false;

    assert_true(first.count > 4);
    for (unsigned sequence = SEQUENCES - 1; !differs && sequence; sequence--) {
        struct chances other = view_of_sequence(sequence, variant, batched);
        differs = !are_equal(&first, &other);
        free(other.all);
    }
    free(first.all);
    return differs;
}

static void all_sequences_of_reads_look_exactly_alike(void **state)
{
    assert_false(leaks(SOUND, false));
    assert_false(leaks(SOUND, true));
}

static void each_broken_variant_leaks(void **state)
{
    assert_true(leaks(NO_DECOY, false));
    assert_true(leaks(DECOY_FROM_ANOTHER_COLUMN, false));
    assert_true(leaks(KEEPS_ITS_COLUMN, false));
    assert_true(leaks(SKIPS_WHAT_IT_HAS, true));
}

static uint64_t value_of(uint64_t key)
{
    return key * 0x9e3779b97f4a7c15 ^ key << 40;
}

/* As batch.c does, with numbers for records. Returns how many it downloads. */
static size_t carry_out(const struct hint_plan *plan, uint64_t *hints)
{
    size_t downloads = 0;

    for (const struct hint_step *step = plan->steps; step < plan->steps + plan->count; step++) {
        downloads += step->downloaded;
        if (step->downloaded && step->from != HINT_NOWHERE)
            hints[plan->spent[step->from]] ^= value_of(step->key);
    }
    for (const struct hint_step *step = plan->steps; step < plan->steps + plan->count; step++) {
        if (!step->downloaded)
            assert_true(hints[plan->spent[step->from]] == value_of(step->key));
        if (step->to != HINT_NOWHERE)
            hints[step->to] ^= value_of(step->key);
    }
    return downloads;
}

static void batches_give_the_right_records_at_the_stated_cost(void **state)
{
    enum {
        M = 200,
        COUNT = 4000,
        BATCH = 4
    };
    struct hint_table *table = hint_table_new(2 * M, M);
    struct hint_want *held = mem_zeroed(COUNT, sizeof *held);
    uint64_t hints[2 * M] = {0};
    uint64_t next = 1;
    size_t downloads = 0;

    dice_seed(1);
    for (size_t i = 0; i < COUNT || hint_table_reads_left(table); i++) {
        struct hint_want *slot = &held[i < COUNT ? i : dice_below(COUNT)];
        if (i >= COUNT) {
            const struct hint_want wants[BATCH] = {held[dice_below(COUNT)], *slot, {0}, *slot};
            struct hint_plan plan;
            hint_table_plan(table, wants, BATCH, &plan);
            downloads += carry_out(&plan, hints);
            hint_plan_clear(&plan);
            hints[hint_table_remove(table, slot->row, slot->key)] ^= value_of(slot->key);
        }
        const struct hint_cell cell = hint_table_add(table, next);
        hints[cell.column] ^= value_of(next);
        *slot = (struct hint_want){next++, cell.row};
    }
    assert_int_equal(hint_table_rows(table), COUNT / M);
    assert_in_range(downloads, COUNT * 65 / 100, COUNT * 73 / 100);
    hint_table_free(table);
    free(held);
}

static void random_numbers_are_uniform(void **state)
{
    const uint32_t bound = 0xc0000000; /* a plain remainder would favour the first third */
    unsigned low = 0;

    for (int i = 0; i < 30000; i++)
        low += __real_mask_below(bound) < bound / 3;
    assert_in_range(low, 9400, 10600);
    assert_int_equal(__real_mask_below(1), 0);
}

static void sizes_are_those_of_the_manual(void **state)
{
    static const struct {
        uint64_t gibibytes, mebibytes;
    } cases[] = {{1, 128}, {10, 1024}, {100, 4096}, {1024, 16384}};
    struct scheme scheme;

    assert_int_equal(scheme_choose(&scheme, &(struct scheme_wish){0}, NULL), 0);
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const uint64_t records = (cases[i].gibibytes << 30) / scheme_record_size(&scheme);
        const uint64_t least = hint_size_least(&scheme, records);
        assert_int_equal(hint_size_suggested(&scheme, records), cases[i].mebibytes << 20);
        assert_true(hint_costs(&scheme, least, records).rows <= hint_rows_max(&scheme));
        assert_true(hint_row_size(&scheme, least) >= HINT_ROW_SIZE_MIN);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(all_sequences_of_reads_look_exactly_alike),
        cmocka_unit_test(each_broken_variant_leaks),
        cmocka_unit_test(batches_give_the_right_records_at_the_stated_cost),
        cmocka_unit_test(random_numbers_are_uniform),
        cmocka_unit_test(sizes_are_those_of_the_manual),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
