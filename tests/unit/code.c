/* The codes: known answers from an independent model, decoding, repair and refusals. */
#include "codec/decoder.h"
#include "codec/gf.h"
#include "codec/kernel.h"
#include "tests/support/dice.h"
#include "tests/support/unit.h"
#include "util/mem.h"

#include <jansson.h>
#include <stdlib.h>
#include <string.h>

#define SYMBOL ((size_t)KERNEL_STEP)

struct coded {
    struct code code;
    uint8_t record[CODE_LENGTH_MAX * SYMBOL];
    uint8_t storage[NODES_MAX][NODES_MAX * SYMBOL];
    uint8_t *shares[NODES_MAX];
};

static struct coded coded;

static void encode(void)
{
    for (unsigned node = 0; node < NODES_MAX; node++)
        coded.shares[node] = coded.storage[node];
    code_encode(&coded.code, SYMBOL, coded.record, nodeset_all(coded.code.n), coded.shares);
}

static void help(unsigned helper, unsigned lost, uint8_t *symbol)
{
    uint8_t weights[NODES_MAX];
    const uint8_t *in[NODES_MAX];
    code_helper_weights(&coded.code, lost, weights);
    for (unsigned c = 0; c < coded.code.alpha; c++)
        in[c] = coded.shares[helper] + c * SYMBOL;
    kernel_run(&(struct kernel_job){SYMBOL, coded.code.alpha, 1, weights, in, &symbol, false});
}

static void check_decoding(nodeset nodes)
{
    const uint8_t *shares[NODES_MAX] = {0};
    uint8_t record[sizeof coded.record];
    struct decoder *decoder = decoder_new(&coded.code, nodes);

    NODESET_EACH (node, nodes)
        shares[node] = coded.shares[node];
    decoder_run(decoder, SYMBOL, shares, record);
    decoder_free(decoder);
    assert_memory_equal(record, coded.record, coded.code.length * SYMBOL);
}

static void check_repair(unsigned lost, nodeset helpers)
{
    uint8_t sent[NODES_MAX][SYMBOL];
    uint8_t share[NODES_MAX * SYMBOL];
    uint8_t weights[NODES_MAX * NODES_MAX];
    const uint8_t *in[NODES_MAX];
    uint8_t *out[NODES_MAX];
    struct kernel_job job = {SYMBOL, 0, coded.code.alpha, weights, in, out, false};

    NODESET_EACH (node, helpers) {
        help(node, lost, sent[node]);
        in[job.inputs++] = sent[node];
    }
    for (unsigned c = 0; c < coded.code.alpha; c++)
        out[c] = share + c * SYMBOL;
    code_repair_weights(&coded.code, lost, helpers, weights);
    kernel_run(&job);
    assert_memory_equal(share, coded.shares[lost], coded.code.alpha * SYMBOL);
}

static uint8_t byte_at(const json_t *array, size_t index)
{
    assert_true(json_is_integer(json_array_get(array, index)));
    return (uint8_t)json_integer_value(json_array_get(array, index));
}

/* The model's symbols are single bytes. Byte i of ours is that times i, and so is every result. */
static void assert_symbol(const uint8_t *symbol, uint8_t expected)
{
    for (size_t i = 0; i < SYMBOL; i++)
        assert_int_equal(symbol[i], gf_mul(expected, (uint8_t)i));
}

static void check_vector(json_t *vector)
{
    const char *name = NULL;
    int n = 0;
    int k = 0;
    int r = 0;
    enum code_kind kind = 0;
    const json_t *record = json_object_get(vector, "record");

    assert_int_equal(
        json_unpack(vector, "{s:s,s:i,s:i,s:i}", "code", &name, "n", &n, "k", &k, "r", &r), 0);
    assert_true(code_parse_name(name, &kind));
    assert_string_equal(code_name(kind), name);
    assert_null(code_init(&coded.code, kind, n, k, r));
    assert_int_equal(coded.code.length, json_array_size(record));
    for (size_t i = 0; i < coded.code.length * SYMBOL; i++)
        coded.record[i] = gf_mul(byte_at(record, i / SYMBOL), i % SYMBOL);
    encode();

    for (int node = 0; node < n; node++) {
        const json_t *share = json_array_get(json_object_get(vector, "shares"), node);
        assert_int_equal(coded.code.points[node], byte_at(json_object_get(vector, "points"), node));
        assert_int_equal(coded.code.alpha, json_array_size(share));
        for (size_t c = 0; c < coded.code.alpha; c++)
            assert_symbol(coded.shares[node] + c * SYMBOL, byte_at(share, c));
    }
    for (int node = 1; node < n; node++) {
        uint8_t sent[SYMBOL];
        help(node, 0, sent);
        assert_symbol(sent, byte_at(json_object_get(vector, "sent_to_repair_node_0"), node - 1));
    }
}

static void matches_the_model(void **state)
{
    json_t *vectors = json_load_file("tests/data/vectors.json", 0, NULL);
    assert_int_equal(json_array_size(vectors), 11);
    for (size_t i = 0; i < json_array_size(vectors); i++)
        check_vector(json_array_get(vectors, i));
    json_decref(vectors);
}

static void encode_random(enum code_kind kind, unsigned n, unsigned k, unsigned r)
{
    assert_null(code_init(&coded.code, kind, n, k, r));
    dice_fill(coded.record, coded.code.length * SYMBOL);
    encode();
}

static void check_every_subset(enum code_kind kind, unsigned n, unsigned k, unsigned r)
{
    encode_random(kind, n, k, r);
    for (nodeset set = 1; set <= nodeset_all(n); set++) {
        if (nodeset_count(set) == k)
            check_decoding(set);
        NODESET_EACH (lost, nodeset_count(set) == r ? nodeset_all(n) & ~set : 0)
            check_repair(lost, set);
    }
}

static void small_codes_decode_and_repair_from_every_subset(void **state)
{
    for (unsigned k = 2; k <= 5; k++)
        check_every_subset(CODE_MSR, 10, k, 2 * k - 2);
    for (unsigned k = 1; k < 7; k++) {
        check_every_subset(CODE_RS, 7, k, k);
        for (unsigned r = k; r < 7; r++)
            check_every_subset(CODE_MBR, 7, k, r);
    }
}

static void the_largest_codes_decode_and_repair(void **state)
{
    static const unsigned codes[][4] = {
        {CODE_MSR, 64, 4, 6},   {CODE_MSR, 51, 6, 10}, {CODE_MSR, 64, 15, 28},
        {CODE_MBR, 64, 22, 22}, {CODE_MBR, 64, 1, 63}, {CODE_RS, 64, 63, 63},
    };
    for (size_t i = 0; i < COUNT_OF(codes); i++) {
        const nodeset all = nodeset_all(codes[i][1]);
        const unsigned lost = codes[i][1] - 1;
        encode_random(codes[i][0], codes[i][1], codes[i][2], codes[i][3]);
        check_decoding(dice_subset(all, coded.code.k));
        check_repair(lost, dice_subset(all & ~nodeset_of(lost), coded.code.r));
    }
}

static void msr_points_differ_in_their_power(void **state)
{
    struct code code;
    bool taken[256] = {false};

    assert_null(code_init(&code, CODE_MSR, 64, 4, 6));
    for (unsigned node = 0; node < code.n; node++) {
        uint8_t cube = gf_mul(gf_mul(code.points[node], code.points[node]), code.points[node]);
        assert_false(taken[cube]);
        taken[cube] = true;
    }
}

static void impossible_codes_are_refused(void **state)
{
    static const unsigned codes[][4] = {
        {CODE_RS, 1, 1, 1},    {CODE_RS, 65, 2, 2},    {CODE_RS, 4, 0, 0},   {CODE_RS, 4, 4, 4},
        {CODE_RS, 6, 2, 3},    {CODE_MSR, 6, 1, 0},    {CODE_MSR, 10, 3, 5}, {CODE_MSR, 4, 3, 4},
        {CODE_MSR, 52, 6, 10}, {CODE_MSR, 64, 17, 32}, {CODE_MBR, 9, 3, 2},  {CODE_MBR, 9, 3, 9},
        {CODE_MBR, 9, 3, ~0U}, {CODE_MBR, 64, 23, 23}, {0, 6, 2, 2},         {200, 6, 2, 2},
    };
    struct code code;
    enum code_kind kind = CODE_MBR;

    for (size_t i = 0; i < COUNT_OF(codes); i++)
        assert_non_null(code_init(&code, codes[i][0], codes[i][1], codes[i][2], codes[i][3]));
    assert_false(code_parse_name("raid", &kind));
    assert_int_equal(kind, CODE_MBR);
    assert_string_equal(code_name(200), "unknown");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(matches_the_model),
        cmocka_unit_test(small_codes_decode_and_repair_from_every_subset),
        cmocka_unit_test(the_largest_codes_decode_and_repair),
        cmocka_unit_test(msr_points_differ_in_their_power),
        cmocka_unit_test(impossible_codes_are_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
