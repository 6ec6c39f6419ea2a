/* The portable kernel: ISA-L picks its own code for the CPU. */
#include "codec/gf.h"
#include "codec/kernel.h"

#include <isa-l/gf_vect_mul.h>
#include <string.h>
#include <sys/param.h>

enum {
    TABLE = 32,
    GROUP = 6,
    SLICE = 1 << 20
};

static uint8_t tables[256][TABLE];

static bool supported(void)
{
    return true;
}

static void prepare(void)
{
    for (unsigned weight = 0; weight < 256; weight++)
        gf_vect_mul_init((uint8_t)weight, tables[weight]);
}

static void run_group(const struct kernel_job *job, unsigned first, size_t at, size_t length)
{
    unsigned outputs = MIN(job->outputs - first, GROUP);
    uint8_t expanded[GROUP][TABLE];
    uint8_t *out[GROUP];

    for (unsigned o = 0; o < outputs; o++) {
        out[o] = job->out[first + o] + at;
        if (!job->add)
            memset(out[o], 0, length);
    }
    for (unsigned i = 0; i < job->inputs; i++) {
        for (unsigned o = 0; o < outputs; o++)
            memcpy(expanded[o], tables[job->weights[(size_t)i * job->outputs + first + o]], TABLE);
        ec_encode_data_update((int)length, 1, (int)outputs, 0, expanded[0],
                              (uint8_t *)job->in[i] + at, out);
    }
}

static void run(const struct kernel_job *job)
{
    for (size_t at = 0; at < job->length; at += SLICE) {
        for (unsigned first = 0; first < job->outputs; first += GROUP)
            run_group(job, first, at, MIN(job->length - at, SLICE));
    }
}

const struct kernel kernel_isal = {"isa-l", supported, prepare, run};
