/*
 * The loop that the SIMD kernels share. It keeps the sums of a few outputs in registers while
 * several inputs stream past, so an output is loaded and stored once per group of inputs.
 *
 * The including file defines first:
 *   vector                       a register of bytes, with ^ as addition
 *   factor, factor_of(weight)    a weight in the form that `multiply` takes
 *   multiply(vector, factor *)
 */
#pragma once

#include "codec/kernel.h"

#include <string.h>
#include <sys/param.h>

enum {
    FUSED_INPUTS = 8,
    FUSED_OUTPUTS = 4,
    FUSED_WIDTH = 2
};

_Static_assert(KERNEL_STEP % (FUSED_WIDTH * sizeof(vector)) == 0, "no tail to handle");

/* Always inlined with a constant `outputs`, so that the loops over it unroll into registers. */
static inline __attribute__((always_inline)) void
fused_block(const struct kernel_job *job, unsigned first_in, unsigned first_out, unsigned outputs)
{
    const unsigned inputs = MIN(job->inputs - first_in, FUSED_INPUTS);
    const bool add = job->add || first_in > 0;
    const size_t length = job->length;
    factor factors[FUSED_INPUTS][FUSED_OUTPUTS];
    const uint8_t *in[FUSED_INPUTS];
    uint8_t *out[FUSED_OUTPUTS];

    for (unsigned i = 0; i < inputs; i++) {
        const uint8_t *weights = job->weights + (size_t)(first_in + i) * job->outputs + first_out;
        in[i] = job->in[first_in + i];
        for (unsigned o = 0; o < outputs; o++)
            factors[i][o] = factor_of(weights[o]);
    }
    for (unsigned o = 0; o < outputs; o++)
        out[o] = job->out[first_out + o];

    for (size_t at = 0; at < length; at += FUSED_WIDTH * sizeof(vector)) {
        vector low[FUSED_OUTPUTS];
        vector high[FUSED_OUTPUTS];
#pragma GCC unroll 4
        for (unsigned o = 0; o < outputs; o++) {
            low[o] = high[o] = (vector){0};
            if (add) {
                memcpy(&low[o], out[o] + at, sizeof(vector));
                memcpy(&high[o], out[o] + at + sizeof(vector), sizeof(vector));
            }
        }
        for (unsigned i = 0; i < inputs; i++) {
            vector a;
            vector b;
            memcpy(&a, in[i] + at, sizeof a);
            memcpy(&b, in[i] + at + sizeof a, sizeof b);
#pragma GCC unroll 4
            for (unsigned o = 0; o < outputs; o++) {
                low[o] ^= multiply(a, &factors[i][o]);
                high[o] ^= multiply(b, &factors[i][o]);
            }
        }
#pragma GCC unroll 4
        for (unsigned o = 0; o < outputs; o++) {
            memcpy(out[o] + at, &low[o], sizeof(vector));
            memcpy(out[o] + at + sizeof(vector), &high[o], sizeof(vector));
        }
    }
}

static void fused_run(const struct kernel_job *job)
{
    for (unsigned i = 0; i < job->inputs; i += FUSED_INPUTS) {
        for (unsigned o = 0; o < job->outputs; o += FUSED_OUTPUTS) {
            switch (job->outputs - o) {
            case 1:
                fused_block(job, i, o, 1);
                break;
            case 2:
                fused_block(job, i, o, 2);
                break;
            case 3:
                fused_block(job, i, o, 3);
                break;
            default:
                fused_block(job, i, o, FUSED_OUTPUTS);
            }
        }
    }
}
