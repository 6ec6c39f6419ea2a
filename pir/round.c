#include "pir/round.h"

#include "codec/decoder.h"
#include "codec/gf.h"
#include "codec/kernel.h"
#include "pir/codeword.h"
#include "pir/mask.h"
#include "pir/plan.h"
#include "util/mem.h"

#include <openssl/crypto.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

enum {
    MASK_STEP = 16 << 10
};

/* How to get the noise in a row's busy answers from its quiet ones. */
struct row {
    nodeset quiet, busy;
    uint8_t *weights; /* quiet x busy */
};

struct round {
    const struct scheme *scheme;
    struct plan plan;
    struct row *rows;
    struct decoder **decoders; /* by place, modulo the plan's period */
    struct batch *batch;
    nodeset failed;
    struct round_cost cost;
};

bool round_is_possible(const struct scan_set *scan, struct shape shape)
{
    unsigned live = nodeset_count(scan->live);
    if (live <= scheme_noise(scan->scheme))
        return false;
    struct task task =
        scan_set_task(scan, OP_SCAN, 0, shape.lanes, plan_rows(scan->scheme, live, shape.places));
    return task_is_valid(&task);
}

/*
 * Node i gets the sum of x_i^j * U_j over t uniform masks U_j. The points are distinct, so any t
 * nodes see independent uniform bytes. For t = 1 this is the paper's U.
 */
static void mask_queries(const struct scan_set *scan, size_t size, uint8_t *const *queries)
{
    const unsigned t = scan->scheme->collusion;
    uint8_t *masks = mem_aligned((size_t)(t + 1) * MASK_STEP);
    uint8_t *sum = masks + (size_t)t * MASK_STEP;
    const uint8_t *in[NODES_MAX];

    for (size_t at = 0; at < size; at += MASK_STEP) {
        size_t used = MIN(size - at, MASK_STEP);
        size_t length = ceil_div(used, KERNEL_STEP) * KERNEL_STEP;
        mask_draw(masks, t * length);
        for (unsigned j = 0; j < t; j++)
            in[j] = masks + j * length;
        NODESET_EACH (node, scan->live) {
            uint8_t powers[NODES_MAX];
            gf_powers(scan->scheme->code.points[node], t, powers);
            kernel_run(&(struct kernel_job){length, t, 1, powers, in, &sum, false});
            memcpy(queries[node] + at, sum, used);
        }
    }
    OPENSSL_cleanse(masks, (size_t)(t + 1) * MASK_STEP);
    free(masks);
}

/* Adds the paper's V * E. Each lane is a scheme of its own, and their weights are disjoint. */
static void add_wanted(const struct round *round, unsigned lanes, const size_t *slots,
                       unsigned node, uint8_t *query)
{
    const struct plan *plan = &round->plan;
    for (unsigned row = 0; row < plan->rows; row++) {
        struct plan_cell cell = plan->cells[row][node];
        for (size_t lane = 0; cell.place != PLAN_QUIET && lane < lanes; lane++) {
            size_t slot = slots[lane * plan->places + (size_t)cell.place];
            if (slot != ROUND_EMPTY)
                query[(slot * round->scheme->code.alpha + cell.column) * plan->rows + row] ^= 1;
        }
    }
}

static void prepare_row(const struct round *round, const struct plan_cell *cells, struct row *row)
{
    const uint8_t *points = round->scheme->code.points;
    const unsigned noise = scheme_noise(round->scheme);
    uint8_t known[NODES_MAX];

    NODESET_EACH (node, round->plan.live)
        row->busy |= cells[node].place == PLAN_QUIET ? 0 : nodeset_of(node);
    row->quiet = nodeset_take(round->plan.live & ~row->busy, noise);

    unsigned i = 0;
    NODESET_EACH (node, row->quiet)
        known[i++] = points[node];
    unsigned outputs = nodeset_count(row->busy);
    row->weights = mem_zeroed(noise, outputs);
    i = 0;
    NODESET_EACH (node, row->busy)
        gf_lagrange(known, noise, points[node], row->weights + i++, outputs);
}

static void prepare_decoding(struct round *round)
{
    const struct plan *plan = &round->plan;
    round->rows = mem_zeroed(plan->rows, sizeof *round->rows);
    round->decoders = mem_zeroed(plan->period, sizeof(struct decoder *));
    for (unsigned row = 0; row < plan->rows; row++)
        prepare_row(round, plan->cells[row], &round->rows[row]);
    for (unsigned place = 0; place < plan->period; place++)
        round->decoders[place] = decoder_new(&round->scheme->code, plan->sources[place]);
}

static void count_answers(struct round *round, const struct scan_set *scan)
{
    uint64_t share = 0;
    for (size_t i = 0; i < scan->count; i++) {
        if (!scan->segments[i].skip)
            share += task_segment_slots(&scan->segments[i]) * scheme_share_size(scan->scheme);
    }
    NODESET_EACH (node, scan->live & ~round->failed) {
        round->cost.answer += batch_reply(round->batch, node)->size;
        round->cost.scanned += share;
    }
}

struct round *round_run(const struct scan_set *scan, struct shape shape, const size_t *slots,
                        int64_t departure)
{
    struct round *round = mem_zeroed(1, sizeof *round);
    struct request *requests = mem_zeroed(NODES_MAX, sizeof *requests);
    uint8_t *queries[NODES_MAX];

    round->scheme = scan->scheme;
    plan_init(&round->plan, scan->scheme, scan->live, shape.places);
    const unsigned rows = round->plan.rows;
    const size_t query_size = scan->slots * scan->scheme->code.alpha * rows;
    NODESET_EACH (node, scan->live) {
        struct task task = scan_set_task(scan, OP_SCAN, node, shape.lanes, rows);
        requests[node] = task_request(&task, &queries[node]);
    }
    mask_queries(scan, query_size, queries);
    NODESET_EACH (node, scan->live) {
        add_wanted(round, shape.lanes, slots, node, queries[node]);
        scan_set_mute(scan, queries[node], rows);
    }

    clock_sleep_until(departure);
    round->batch = batch_new();
    NODESET_EACH (node, scan->live) {
        batch_add(round->batch, node, scan->nodes[node], &requests[node]);
        blob_drop(requests[node].body);
        round->cost.query += query_size;
    }
    free(requests);
    prepare_decoding(round);
    round->failed = scan->live & ~batch_wait(round->batch, scan->scheme->code.k, scan->timeout);
    count_answers(round, scan);
    return round;
}

void round_free(struct round *round)
{
    if (!round)
        return;
    for (unsigned place = 0; place < round->plan.period; place++)
        decoder_free(round->decoders[place]);
    for (unsigned row = 0; row < round->plan.rows; row++)
        free(round->rows[row].weights);
    free(round->decoders);
    free(round->rows);
    batch_free(round->batch);
    plan_clear(&round->plan);
    free(round);
}

nodeset round_failed(const struct round *round)
{
    return round->failed;
}

const struct batch *round_batch(const struct round *round)
{
    return round->batch;
}

struct round_cost round_cost(const struct round *round)
{
    return round->cost;
}

static const uint8_t *answer_of(const struct round *round, unsigned node, size_t lane, unsigned row)
{
    return batch_reply(round->batch, node)->bytes +
           (lane * round->plan.rows + row) * round->scheme->symbol;
}

/* Where a node's share of a place goes, in a buffer that holds k shares for each place. */
static size_t share_offset(const struct round *round, unsigned place, unsigned node)
{
    size_t rank = nodeset_count(round->plan.sources[place] & nodeset_all(node));
    return ((size_t)place * round->scheme->code.k + rank) * scheme_share_size(round->scheme);
}

static size_t cell_offset(const struct round *round, struct plan_cell cell, unsigned node)
{
    return share_offset(round, (unsigned)cell.place, node) + cell.column * round->scheme->symbol;
}

static uint8_t *new_shares(const struct round *round)
{
    return mem_aligned(scheme_share_size(round->scheme) * round->scheme->code.k *
                       round->plan.places);
}

void round_decode(const struct round *round, unsigned lane, uint8_t *const *records)
{
    const struct plan *plan = &round->plan;
    const size_t symbol = round->scheme->symbol;
    uint8_t *shares = new_shares(round);
    const uint8_t *in[NODES_MAX];
    uint8_t *out[NODES_MAX];

    for (unsigned row = 0; row < plan->rows; row++) {
        struct kernel_job job = {symbol, 0, 0, round->rows[row].weights, in, out, true};
        NODESET_EACH (node, round->rows[row].quiet)
            in[job.inputs++] = answer_of(round, node, lane, row);
        NODESET_EACH (node, round->rows[row].busy)
            out[job.outputs++] = memcpy(shares + cell_offset(round, plan->cells[row][node], node),
                                        answer_of(round, node, lane, row), symbol);
        kernel_run(&job);
    }
    for (unsigned place = 0; place < plan->places; place++) {
        NODESET_EACH (node, plan->sources[place])
            in[node] = shares + share_offset(round, place, node);
        decoder_run(round->decoders[place % plan->period], symbol, in, records[place]);
    }
    free(shares);
}

/* With the wanted symbols taken out, honest answers are pure noise, and so form a codeword. */
nodeset round_blame(const struct round *round, unsigned lane, const uint8_t *const *records)
{
    const struct plan *plan = &round->plan;
    const struct scheme *scheme = round->scheme;
    uint8_t *shares = new_shares(round);
    nodeset wrong = 0;

    for (unsigned place = 0; place < plan->places; place++) {
        uint8_t *out[NODES_MAX];
        NODESET_EACH (node, plan->sources[place])
            out[node] = shares + share_offset(round, place, node);
        code_encode(&scheme->code, scheme->symbol, records[place], plan->sources[place], out);
    }
    for (unsigned row = 0; row < plan->rows; row++) {
        const uint8_t *noise[NODES_MAX];
        NODESET_EACH (node, plan->live)
            noise[node] = answer_of(round, node, lane, row);
        NODESET_EACH (node, round->rows[row].busy) {
            uint8_t *symbol = shares + cell_offset(round, plan->cells[row][node], node);
            for (size_t i = 0; i < scheme->symbol; i++)
                symbol[i] ^= noise[node][i];
            noise[node] = symbol;
        }
        nodeset found = 0;
        if (codeword_locate(&scheme->code, scheme_noise(scheme), plan->live, noise, scheme->symbol,
                            &found))
            wrong |= found;
    }
    free(shares);
    return wrong;
}
