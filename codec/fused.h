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

/*
 * The hardware's prereader starts afresh at each page of each input, which costs a tenth of the
 * memory's speed. Asking FUSED_AHEAD bytes ahead wins that back. A prefetch cannot fault.
 */
enum {
    FUSED_INPUTS = 8,
    FUSED_OUTPUTS = 4,
    FUSED_STEP = 2 * sizeof(vector),
    FUSED_AHEAD = 1024,
    FUSED_LINE = 64
};

_Static_assert(KERNEL_STEP % FUSED_STEP == 0, "no tail to handle");

/* Inlined with constant counts, so that the loops over them unroll into registers. */
#define FUSED_INLINE static inline __attribute__((always_inline))

FUSED_INLINE void fused_block(const struct kernel_job *job, unsigned first_in, unsigned inputs,
                              unsigned first_out, unsigned outputs)
{
    const bool add = job->add || first_in > 0;
    const size_t length = job->length;
    factor factors[FUSED_INPUTS][FUSED_OUTPUTS];
    const uint8_t *in[FUSED_INPUTS];
    const uint8_t *next[FUSED_INPUTS]; /* what the following block reads in place of each */
    uint8_t *out[FUSED_OUTPUTS];

    for (unsigned i = 0; i < inputs; i++) {
        const uint8_t *weights = job->weights + (size_t)(first_in + i) * job->outputs + first_out;
        const unsigned following = first_in + i + FUSED_INPUTS;
        in[i] = job->in[first_in + i];
        next[i] = following < job->inputs && first_out + outputs == job->outputs
                      ? job->in[following]
                      : in[i];
        for (unsigned o = 0; o < outputs; o++)
            factors[i][o] = factor_of(weights[o]);
    }
    for (unsigned o = 0; o < outputs; o++)
        out[o] = job->out[first_out + o];

    for (size_t at = 0; at < length; at += FUSED_STEP) {
        const bool ending = at + FUSED_AHEAD >= length;
        const uint8_t *const *ahead = ending ? next : in;
        const size_t ahead_at = at + FUSED_AHEAD - (ending ? length : 0);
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
        /* Two terms add in one instruction. More than two, and the compiler spills registers. */
#pragma GCC unroll 2
        for (unsigned i = 0; i < inputs; i++) {
            vector a;
            vector b;
            for (size_t line = 0; line < FUSED_STEP; line += FUSED_LINE)
                __builtin_prefetch(ahead[i] + ahead_at + line);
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

/* Returns `outputs`. */
FUSED_INLINE unsigned fused_outputs(const struct kernel_job *job, unsigned first_in,
                                    unsigned first_out, unsigned outputs)
{
    if (job->inputs - first_in >= FUSED_INPUTS)
        fused_block(job, first_in, FUSED_INPUTS, first_out, outputs);
    else
        fused_block(job, first_in, job->inputs - first_in, first_out, outputs);
    return outputs;
}

static void fused_run(const struct kernel_job *job)
{
    for (unsigned i = 0; i < job->inputs; i += FUSED_INPUTS) {
        for (unsigned o = 0; o < job->outputs;) {
            const unsigned left = job->outputs - o;
            if (left >= FUSED_OUTPUTS)
                o += fused_outputs(job, i, o, FUSED_OUTPUTS);
            else if (left == 3)
                o += fused_outputs(job, i, o, 3);
            else if (left == 2)
                o += fused_outputs(job, i, o, 2);
            else
                o += fused_outputs(job, i, o, 1);
        }
    }
}
