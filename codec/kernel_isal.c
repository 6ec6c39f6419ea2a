/* The portable kernel: ISA-L picks its own code for the CPU. */
#include "codec/gf.h"
#include "codec/kernel.h"

#include <isa-l/erasure_code.h>
#include <string.h>
#include <sys/param.h>

enum {
    TABLE = 32,
    INPUTS = 16,
    OUTPUTS = 6,
    SLICE = 16 << 10
};

typedef uint8_t vector __attribute__((vector_size(16)));

static bool supported(void)
{
    return true;
}

/* ISA-L's tables are made for each block: their layout depends on its release and on the CPU. */
static void prepare(void)
{
}

static void add_to(uint8_t *restrict sum, const uint8_t *restrict term, size_t length)
{
#pragma GCC unroll 8
    for (size_t at = 0; at < length; at += sizeof(vector)) {
        vector a;
        vector b;
        memcpy(&a, sum + at, sizeof a);
        memcpy(&b, term + at, sizeof b);
        a ^= b;
        memcpy(sum + at, &a, sizeof a);
    }
}

/*
 * ISA-L's dot product keeps its sums in registers, but cannot add to its outputs. So it sums a
 * group of inputs into a buffer that stays in the cache, and that is added.
 */
static void run_block(const struct kernel_job *job, unsigned first_in, unsigned first_out,
                      size_t at)
{
    const unsigned inputs = MIN(job->inputs - first_in, INPUTS);
    const unsigned outputs = MIN(job->outputs - first_out, OUTPUTS);
    const size_t length = MIN(job->length - at, SLICE);
    const bool add = job->add || first_in > 0;
    _Alignas(64) uint8_t sums[OUTPUTS][SLICE];
    _Alignas(64) uint8_t tables[OUTPUTS * INPUTS * TABLE];
    uint8_t matrix[OUTPUTS * INPUTS];
    uint8_t *in[INPUTS];
    uint8_t *out[OUTPUTS];

    for (unsigned i = 0; i < inputs; i++) {
        const uint8_t *weights = job->weights + (size_t)(first_in + i) * job->outputs + first_out;
        in[i] = (uint8_t *)job->in[first_in + i] + at;
        for (unsigned o = 0; o < outputs; o++)
            matrix[o * inputs + i] = weights[o];
    }
    for (unsigned o = 0; o < outputs; o++)
        out[o] = add ? sums[o] : job->out[first_out + o] + at;
    ec_init_tables((int)inputs, (int)outputs, matrix, tables);
    ec_encode_data((int)length, (int)inputs, (int)outputs, tables, in, out);
    for (unsigned o = 0; add && o < outputs; o++)
        add_to(job->out[first_out + o] + at, sums[o], length);
}

static void run(const struct kernel_job *job)
{
    for (unsigned i = 0; i < job->inputs; i += INPUTS) {
        for (size_t at = 0; at < job->length; at += SLICE) {
            for (unsigned o = 0; o < job->outputs; o += OUTPUTS)
                run_block(job, i, o, at);
        }
    }
}

const struct kernel kernel_isal = {"isa-l", supported, prepare, run};
