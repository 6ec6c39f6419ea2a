/* The planner, held against the paper's tables and examples, and the choice of a scheme. */
#include "pir/plan.h"
#include "tests/support/dice.h"
#include "tests/support/unit.h"
#include "util/mem.h"

#include <string.h>

static struct scheme choose(struct scheme_wish wish)
{
    struct scheme scheme;
    assert_int_equal(scheme_choose(&scheme, &wish, NULL), 0);
    return scheme;
}

static struct plan plan_for(const struct scheme *scheme)
{
    struct plan plan;
    plan_init(&plan, scheme, nodeset_all(scheme->code.n), scheme->p);
    return plan;
}

/* A table of the paper: the subquery, from 1, that fetches [place * alpha + column][node]. */
typedef unsigned pattern[24][NODES_MAX];

/* The subqueries that ask a node for a place, as a set. Columns may be renumbered. */
static unsigned asked_in_table(pattern table, unsigned alpha, unsigned place, unsigned node)
{
    unsigned rows = 0;
    for (unsigned column = 0; column < alpha; column++)
        rows |= 1U << table[place * alpha + column][node] >> 1;
    return rows;
}

static unsigned asked_in_plan(const struct plan *plan, unsigned place, unsigned node)
{
    unsigned rows = 0;
    for (unsigned row = 0; row < plan->rows; row++)
        rows |= (unsigned)(plan->cells[row][node].place == (int)place) << row;
    return rows;
}

/* Pairs each node of the table with a node of the plan that is asked the same things. */
static void assert_pattern(struct scheme_wish wish, unsigned rows, pattern table)
{
    const struct scheme scheme = choose(wish);
    struct plan plan = plan_for(&scheme);
    nodeset unmatched = plan.live;

    assert_int_equal(plan.rows, rows);
    NODESET_EACH (theirs, plan.live) {
        NODESET_EACH (ours, unmatched) {
            bool same = true;
            for (unsigned place = 0; place < scheme.p; place++)
                same &= asked_in_table(table, scheme.code.alpha, place, theirs) ==
                        asked_in_plan(&plan, place, ours);
            if (same) {
                unmatched &= ~nodeset_of(ours);
                break;
            }
        }
    }
    assert_int_equal(unmatched, 0);
    plan_clear(&plan);
}

static void tables_1_and_3(void **state)
{
    assert_pattern((struct scheme_wish){CODE_MSR, 10, 3}, 2,
                   (pattern){{1, 1, 1}, {2, 2, 2}, {0, 0, 0, 1, 1, 1}, {0, 0, 0, 2, 2, 2}});
    assert_pattern((struct scheme_wish){CODE_MSR, 8, 3}, 3,
                   (pattern){{1, 2, 3}, {2, 3, 1}, {0, 0, 0, 1, 2, 3}, {0, 0, 0, 2, 3, 1}});
}

/* Place j has nodes jk to jk + k - 1. Each starts `shift` subqueries after the one before. */
static void assert_general(struct scheme_wish wish, unsigned alpha, unsigned rows, unsigned shift)
{
    pattern table = {{0}};
    for (unsigned node = 0; node < wish.p * wish.k; node++) {
        for (unsigned column = 0; column < alpha; column++)
            table[node / wish.k * alpha + column][node] = 1 + (column + shift * node) % rows;
    }
    assert_pattern(wish, rows, table);
}

static void tables_2_and_4(void **state)
{
    for (unsigned k = 2; k <= 5; k++) {
        for (unsigned p = 1; p <= 4; p++) {
            const unsigned r = 2 * k - 2;
            assert_general((struct scheme_wish){CODE_MSR, p * k + r, k, r, p}, k - 1, k - 1, 0);
            assert_general((struct scheme_wish){CODE_MBR, p * k + k + 1, k, k + 1, p}, k + 1, k + 1,
                           0);
            if (p <= r)
                assert_general((struct scheme_wish){CODE_MSR, (p + 2) * (k - 1), k, r, p}, k - 1, k,
                               1);
        }
    }
}

/* Both examples store three records under an MSR code with k = 3, over GF(13). */
enum {
    Q = 13,
    RECORDS = 3,
    R = 4,
    ALPHA = 2,
    LENGTH = 6
};

static unsigned power(unsigned x, unsigned exponent)
{
    unsigned result = 1;
    while (exponent--)
        result = result * x % Q;
    return result;
}

/* Solves `size` equations. The solution replaces the right-hand sides, in column `size`. */
static void solve(unsigned system[][LENGTH + 1], unsigned size)
{
    for (unsigned c = 0; c < size; c++) {
        for (unsigned i = c + 1; i < size && !system[c][c]; i++) {
            for (unsigned j = 0; j <= size; j++)
                system[c][j] = (system[c][j] + system[i][j]) % Q;
        }
        assert_int_not_equal(system[c][c], 0);
        for (unsigned j = 0, inverse = power(system[c][c], Q - 2); j <= size; j++)
            system[c][j] = system[c][j] * inverse % Q;
        for (unsigned i = 0; i < size; i++) {
            for (unsigned j = 0, factor = Q - system[i][c]; i != c && j <= size; j++)
                system[i][j] = (system[i][j] + factor * system[c][j]) % Q;
        }
    }
}

/* A stored symbol's coefficients in the record. Node i has the point i + 1. */
static void generator(const struct code *code, unsigned node, unsigned column, unsigned *row)
{
    memset(row, 0, LENGTH * sizeof *row);
    for (unsigned j = 0; j < R; j++)
        row[code_cell(code, j, column)] += power(node + 1, j);
}

struct example {
    struct scheme scheme;
    struct plan plan;
    unsigned records[RECORDS][LENGTH], wanted[2];
    unsigned equations[2][LENGTH][LENGTH + 1], known[2]; /* by place */
};

static unsigned answer(const struct example *example, const unsigned *mask, unsigned row,
                       unsigned node)
{
    const struct plan_cell cell = example->plan.cells[row][node];
    unsigned sum = 0;
    for (unsigned i = 0; i < RECORDS * ALPHA; i++) {
        unsigned coefficients[LENGTH];
        bool marked =
            cell.place != PLAN_QUIET && i == example->wanted[cell.place] * ALPHA + cell.column;
        generator(&example->scheme.code, node, i % ALPHA, coefficients);
        for (unsigned j = 0; j < LENGTH; j++)
            sum += (mask[i] + marked) * coefficients[j] * example->records[i / ALPHA][j];
    }
    return sum % Q;
}

static void run_subquery(struct example *example, unsigned row)
{
    const struct plan_cell *cells = example->plan.cells[row];
    unsigned mask[RECORDS * ALPHA];
    unsigned noise[R][LENGTH + 1] = {{0}};
    unsigned quiet = 0;

    for (size_t i = 0; i < COUNT_OF(mask); i++)
        mask[i] = dice_below(Q);
    NODESET_EACH (node, example->plan.live) {
        if (cells[node].place != PLAN_QUIET)
            continue;
        assert_in_range(quiet, 0, R - 1); /* optimal: no answer is wasted */
        for (unsigned j = 0; j < R; j++)
            noise[quiet][j] = power(node + 1, j);
        noise[quiet++][R] = answer(example, mask, row, node);
    }
    solve(noise, R);
    NODESET_EACH (node, example->plan.live) {
        const int place = cells[node].place;
        if (place == PLAN_QUIET)
            continue;
        unsigned *equation = example->equations[place][example->known[place]++];
        generator(&example->scheme.code, node, cells[node].column, equation);
        equation[LENGTH] = answer(example, mask, row, node);
        for (unsigned j = 0; j < R; j++)
            equation[LENGTH] = (equation[LENGTH] + (Q - noise[j][R]) * power(node + 1, j)) % Q;
    }
}

static void work_example(unsigned n, unsigned first, unsigned second)
{
    struct example example = {choose((struct scheme_wish){CODE_MSR, n, 3}),
                              .wanted = {first, second}};
    example.plan = plan_for(&example.scheme);
    for (unsigned i = 0; i < RECORDS * LENGTH; i++)
        example.records[i / LENGTH][i % LENGTH] = dice_below(Q);
    for (unsigned row = 0; row < example.plan.rows; row++)
        run_subquery(&example, row);

    for (unsigned place = 0; place < 2; place++) {
        assert_int_equal(example.plan.sources[place], 7U << 3 * place);
        solve(example.equations[place], LENGTH);
        for (unsigned j = 0; j < LENGTH; j++)
            assert_int_equal(example.equations[place][j][LENGTH],
                             example.records[example.wanted[place]][j]);
    }
    plan_clear(&example.plan);
}

static void both_examples_over_gf13(void **state)
{
    /* What the paper prints for its nodes 2 and 7. */
    static const unsigned printed[][2 + LENGTH] = {
        {1, 0, 1, 2, 0, 4, 8, 0},
        {1, 1, 0, 1, 2, 0, 4, 8},
        {6, 0, 1, 7, 0, 10, 5, 0},
        {6, 1, 0, 1, 7, 0, 10, 5},
    };
    const struct scheme scheme = choose((struct scheme_wish){0});

    for (size_t i = 0; i < COUNT_OF(printed); i++) {
        unsigned row[LENGTH];
        generator(&scheme.code, printed[i][0], printed[i][1], row);
        assert_memory_equal(row, printed[i] + 2, sizeof row);
    }
    for (unsigned trial = 0; trial < 90; trial++) {
        work_example(10, trial % RECORDS, trial / RECORDS % RECORDS);
        work_example(8, trial % RECORDS, trial / RECORDS % RECORDS);
    }
}

static void check_plan(const struct scheme *scheme, nodeset live, unsigned places)
{
    uint64_t columns[32][NODES_MAX] = {{0}};
    struct plan plan;

    plan_init(&plan, scheme, live, places);
    for (unsigned row = 0; row < plan.rows; row++) {
        unsigned quiet = 0;
        NODESET_EACH (node, live) {
            const struct plan_cell cell = plan.cells[row][node];
            if (cell.place == PLAN_QUIET)
                quiet++;
            else
                columns[cell.place][node] += nodeset_of(cell.column);
        }
        assert_in_range(quiet, scheme_noise(scheme), nodeset_count(live) - 1);
    }
    for (unsigned place = 0; place < places; place++) {
        assert_int_equal(nodeset_count(plan.sources[place] & live), scheme->code.k);
        assert_int_equal(plan.sources[place], plan.sources[place % plan.period]);
        NODESET_EACH (node, plan.sources[place])
            assert_int_equal(columns[place][node], nodeset_all(scheme->code.alpha));
    }
    plan_clear(&plan);
}

static void every_plan_fetches_k_whole_shares_and_enough_noise(void **state)
{
    for (unsigned done = 0; done < 1000;) {
        struct scheme_wish wish = {dice_below(4), 2 + dice_below(63), dice_below(8),
                                   .collusion = dice_below(4)};
        struct scheme scheme;
        if (scheme_choose(&scheme, &wish, NULL) != 0)
            continue;
        unsigned live = wish.n - dice_below(wish.n - scheme_noise(&scheme));
        check_plan(&scheme, dice_subset(nodeset_all(wish.n), live), 1 + dice_below(32));
        done++;
    }
}

static void free_choices_are_sound(void **state)
{
    struct scheme scheme = choose((struct scheme_wish){0});
    assert_int_equal(scheme.code.kind, CODE_MSR);
    assert_int_equal(scheme.code.n, 10);
    assert_int_equal(scheme.code.k, 3);
    assert_int_equal(scheme_quorum(&scheme), 6);
    assert_float_equal(scheme_storage_overhead(&scheme), 10.0 / 3, 1e-6);
    assert_float_equal(scheme_repair_ratio(&scheme), 2, 1e-6);

    for (unsigned n = 2; n <= NODES_MAX; n++) {
        for (unsigned t = 1; t < n; t++) {
            scheme = choose((struct scheme_wish){.n = n, .collusion = t});
            struct scheme again = choose(scheme_as_wish(&scheme));
            assert_true(scheme_equal(&scheme, &again));
        }
    }
}

static void impossible_wishes_are_refused(void **state)
{
    static const struct scheme_wish wishes[] = {
        {.n = 1},  {.n = 65},         {.k = 10},          {.k = ~0U},  {.r = ~0U},
        {.p = 17}, {.collusion = 10}, {.collusion = ~0U}, {.kind = 9}, {CODE_MSR, 10, 3, 4, 2, 7},
    };
    for (size_t i = 0; i < COUNT_OF(wishes); i++) {
        struct scheme scheme;
        struct errmsg why = {""};
        assert_int_equal(scheme_choose(&scheme, &wishes[i], &why), -EDOM);
        assert_true(why.text[0]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(tables_1_and_3),
        cmocka_unit_test(tables_2_and_4),
        cmocka_unit_test(both_examples_over_gf13),
        cmocka_unit_test(every_plan_fetches_k_whole_shares_and_enough_noise),
        cmocka_unit_test(free_choices_are_sound),
        cmocka_unit_test(impossible_wishes_are_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
