/* Real rounds and audits over directories: what they cost, decode and find. */
#include "pir/audit.h"
#include "pir/codeword.h"
#include "tests/support/cluster.h"
#include "tests/support/dice.h"
#include "tests/support/sandbox.h"
#include "tests/support/unit.h"
#include "util/mem.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define SYMBOL ((size_t)2 * TASK_FOLD)

static const uint32_t segments[] = {5, 1, 17, 0};

static struct cluster *default_cluster(void)
{
    return cluster_new((struct scheme_wish){0}, SYMBOL, segments);
}

static bool fetches(const struct cluster *cluster, struct shape shape, struct round_cost *cost)
{
    size_t *slots = cluster_pick(cluster, shape);
    assert_true(round_is_possible(&cluster->scan, shape));
    struct round *round = round_run(&cluster->scan, shape, slots, 0);
    bool right = cluster_decodes(cluster, round, shape, slots);
    if (cost)
        *cost = round_cost(round);
    round_free(round);
    free(slots);
    return right;
}

static const char *segment_name(const struct cluster *cluster, size_t segment)
{
    static char name[NAME_SIZE];
    share_name(cluster->scan.segments[segment].id, name);
    return name;
}

static void downloads_cost_what_the_paper_says(void **state)
{
    static const struct {
        struct scheme_wish wish;
        unsigned above, below;
    } cases[] = {
        {{CODE_MSR, 10, 3}, 5, 3},
        {{CODE_MSR, 8, 3}, 2, 1},
        {{CODE_MBR, 9, 3, 3}, 9, 4},
        {{CODE_RS, 6, 2}, 3, 2},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct cluster *cluster = cluster_new(cases[i].wish, SYMBOL, segments);
        const struct scheme *scheme = &cluster->scheme;
        for (struct shape shape = {1, 2}; shape.lanes <= 16; shape.lanes *= 4) {
            struct round_cost cost;
            assert_true(fetches(cluster, shape, &cost));
            assert_int_equal(cost.answer * cases[i].below,
                             shape_size(shape) * scheme_record_size(scheme) * cases[i].above);
            assert_int_equal(cost.scanned, 23 * scheme_share_size(scheme) * scheme->code.n);
        }
        assert_float_equal(scheme_cpop(scheme), (double)cases[i].above / cases[i].below, 1e-6);
        cluster_free(cluster);
    }
}

static void rounds_decode_as_nodes_fail(void **state)
{
    static const struct scheme_wish wishes[] = {
        {CODE_MSR, 10, 3},          {CODE_MSR, 11, 3, 4, 2, 2},
        {CODE_MSR, 14, 4, 6, 3, 4}, {CODE_MSR, 3, 2},
        {CODE_MBR, 10, 3, 4},       {CODE_MBR, 9, 2, 3, 2, 3},
        {CODE_RS, 2, 1, 1, 1},      {CODE_RS, 3, 2},
        {CODE_RS, 64, 5, 5, 2, 55},
    };
    for (size_t i = 0; i < COUNT_OF(wishes); i++) {
        struct cluster *cluster = cluster_new(wishes[i], SYMBOL, segments);
        const unsigned noise = scheme_noise(&cluster->scheme);
        for (unsigned live = wishes[i].n; live > noise; live--) {
            cluster->scan.live = dice_subset(nodeset_all(wishes[i].n), live);
            assert_true(fetches(cluster, (struct shape){1 + dice_below(5), 2}, NULL));
            assert_true(fetches(cluster, (struct shape){2, 1 + dice_below(16)}, NULL));
        }
        cluster->scan.live = nodeset_all(noise);
        assert_false(round_is_possible(&cluster->scan, (struct shape){1, 1}));
        cluster_free(cluster);
    }
}

static void lanes_without_slots_decode_to_zeros(void **state)
{
    struct cluster *cluster = default_cluster();
    assert_true(fetches(cluster, (struct shape){64, 2}, NULL));
    cluster->scan.count = cluster->scan.slots = 0;
    assert_true(fetches(cluster, (struct shape){4, 2}, NULL));
    cluster_free(cluster);
}

/* A mask hides a damaged symbol from one round once in 65,536 times, so one is not enough. */
static bool always_fetches(const struct cluster *cluster)
{
    bool right = true;
    for (unsigned trial = 0; trial < 4; trial++)
        right &= fetches(cluster, (struct shape){4, 2}, NULL);
    return right;
}

static void muting_works_around_damage(void **state)
{
    struct cluster *cluster = default_cluster();
    sandbox_flip(cluster->paths[7], segment_name(cluster, 2), 3 * (2 * SYMBOL) + 9);
    assert_false(always_fetches(cluster));
    cluster->scan.muted[6 + 3] = true;
    assert_true(always_fetches(cluster));
    cluster_free(cluster);
}

static void skipping_works_around_a_missing_segment(void **state)
{
    struct cluster *cluster = default_cluster();
    const struct shape shape = {3, 2};
    size_t *slots = cluster_pick(cluster, shape);

    assert_int_equal(unlink(sandbox_path(cluster->paths[4], segment_name(cluster, 0))), 0);
    struct round *round = round_run(&cluster->scan, shape, slots, 0);
    assert_int_equal(round_failed(round), nodeset_of(4));
    assert_int_equal(batch_error(round_batch(round), 4), -ENOENT);
    round_free(round);
    free(slots);

    cluster->scan.segments[0].skip = true;
    memset(cluster->scan.muted, true, 5);
    assert_true(always_fetches(cluster));
    cluster_free(cluster);
}

static void liars_are_named(void **state)
{
    struct cluster *cluster = default_cluster();
    const struct shape shape = {2, 2};

    for (unsigned trial = 0; trial < 40; trial++) {
        const nodeset liars =
            trial < 10 ? nodeset_of(trial) : dice_subset(nodeset_all(10), trial % 4);
        size_t *slots = cluster_pick(cluster, shape);
        NODESET_EACH (node, cluster->scan.live)
            cluster->taps[node].lying = nodeset_has(liars, node);

        struct round *round = round_run(&cluster->scan, shape, slots, 0);
        assert_int_equal(cluster_decodes(cluster, round, shape, slots), !liars);
        for (size_t lane = 0; lane < 2; lane++) {
            const uint8_t *records[] = {cluster_record(cluster, slots[2 * lane]),
                                        cluster_record(cluster, slots[2 * lane + 1])};
            assert_int_equal(round_blame(round, lane, records), lane ? liars : 0);
        }
        round_free(round);
        free(slots);
    }
    cluster_free(cluster);
}

static void errors_in_a_codeword_are_located(void **state)
{
    static uint8_t storage[NODES_MAX][SYMBOL];
    uint8_t message[NODES_MAX * SYMBOL];
    uint8_t *values[NODES_MAX];

    for (unsigned node = 0; node < NODES_MAX; node++)
        values[node] = storage[node];
    for (unsigned trial = 0; trial < 200; trial++) {
        struct code code;
        const unsigned count = 2 + dice_below(trial % 10 ? 15 : NODES_MAX - 1);
        const unsigned terms = 1 + dice_below(count - 1);
        const unsigned spare = count - terms;
        const nodeset nodes = dice_subset(nodeset_all(NODES_MAX), count);
        const nodeset spoilt = dice_subset(nodes, dice_below((spare + 1) / 2 + 1));
        nodeset found = 0;

        assert_null(code_init(&code, CODE_RS, NODES_MAX, terms, terms));
        dice_fill(message, terms * SYMBOL);
        code_encode(&code, SYMBOL, message, nodes, values);
        NODESET_EACH (node, spoilt)
            values[node][dice_below(3) * (SYMBOL - 1) / 2] ^= 1 + dice_below(255);
        bool located =
            codeword_locate(&code, terms, nodes, (const uint8_t *const *)values, SYMBOL, &found);
        assert_int_equal(located, 2 * nodeset_count(spoilt) <= spare);
        if (located)
            assert_int_equal(found, spoilt);
    }
}

static void assert_audit(const struct cluster *cluster, bool conclusive, nodeset wrong,
                         nodeset failed)
{
    struct audit audit = audit_run(&cluster->scan);
    assert_int_equal(audit.conclusive, conclusive);
    assert_int_equal(audit.wrong, wrong);
    assert_int_equal(audit.failed, failed);
    batch_free(audit.batch);
}

/* Gives a node the share of a slightly different last record, with a checksum to match. */
static void forge(struct cluster *cluster, unsigned node)
{
    uint8_t *byte = (uint8_t *)cluster_record(cluster, 23) - 1 - node;
    *byte ^= 1;
    cluster_store(cluster, node, 2);
    *byte ^= 1;
}

static void the_audit_finds_wrong_data_under_right_checksums(void **state)
{
    struct cluster *cluster = default_cluster();
    struct task scrub = scan_set_task(&cluster->scan, OP_SCRUB, 1, 1, 1);
    struct blob *damage = NULL;
    uint8_t *weights = NULL;

    assert_audit(cluster, true, 0, 0);
    forge(cluster, 1);
    struct request request = task_request(&scrub, &weights);
    assert_int_equal(node_call(cluster->scan.nodes[1], &request, 60000, &damage, NULL), 0);
    assert_memory_equal(damage->bytes, "\0\0", 3);
    blob_drop(damage);
    blob_drop(request.body);
    assert_audit(cluster, true, nodeset_of(1), 0);

    forge(cluster, 8);
    sandbox_empty(cluster->paths[9]);
    assert_audit(cluster, true, nodeset_of(1) | nodeset_of(8), nodeset_of(9));
    cluster->scan.live = nodeset_all(5); /* sees the error, but cannot place it */
    assert_audit(cluster, false, 0, 0);
    cluster->scan.muted[22] = true;
    assert_audit(cluster, true, 0, 0);
    cluster->scan.live = nodeset_all(4);
    assert_audit(cluster, false, 0, 0);
    cluster_free(cluster);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(downloads_cost_what_the_paper_says),
        cmocka_unit_test(rounds_decode_as_nodes_fail),
        cmocka_unit_test(lanes_without_slots_decode_to_zeros),
        cmocka_unit_test(muting_works_around_damage),
        cmocka_unit_test(skipping_works_around_a_missing_segment),
        cmocka_unit_test(liars_are_named),
        cmocka_unit_test(errors_in_a_codeword_are_located),
        cmocka_unit_test(the_audit_finds_wrong_data_under_right_checksums),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
