/* The reference kernel: shift-and-add multiplication, sharing no table with ISA-L. */
#include "codec/kernel.h"

#include <string.h>

static uint8_t products[256][256];

static bool supported(void)
{
    return true;
}

static void prepare(void)
{
    for (unsigned a = 0; a < 256; a++) {
        for (unsigned b = 1; b < 256; b++) {
            unsigned twice = (unsigned)products[a][b / 2] << 1;
            products[a][b] = (uint8_t)(twice ^ (twice & 0x100 ? 0x11d : 0) ^ (b & 1 ? a : 0));
        }
    }
}

static void run(const struct kernel_job *job)
{
    for (unsigned o = 0; o < job->outputs; o++) {
        if (!job->add)
            memset(job->out[o], 0, job->length);
        for (unsigned i = 0; i < job->inputs; i++) {
            const uint8_t *times = products[job->weights[(size_t)i * job->outputs + o]];
            for (size_t at = 0; at < job->length; at++)
                job->out[o][at] ^= times[job->in[i][at]];
        }
    }
}

const struct kernel kernel_scalar = {"scalar", supported, prepare, run};
