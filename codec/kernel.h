/* The one bulk operation: linear combinations of byte vectors over GF(2^8). */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    KERNEL_STEP = 128
};

/*
 * out[o] = sum over i of weights[i * outputs + o] * in[i], added to what out[o] holds if `add`.
 * Vectors need no alignment and outputs overlap nothing. Every input byte is read, in an order that
 * does not depend on the weights, even where a weight is zero (privacy rule 2).
 */
struct kernel_job {
    size_t length;            /* of each vector; a multiple of KERNEL_STEP */
    unsigned inputs, outputs; /* at least one each */
    const uint8_t *weights;
    const uint8_t *const *in;
    uint8_t *const *out;
    bool add;
};

struct kernel {
    const char *name;
    bool (*supported)(void); /* by this CPU */
    void (*prepare)(void);   /* builds the kernel's tables; call once, before `run` */
    void (*run)(const struct kernel_job *job);
};

/* Every kernel in this build, best first, ending with the scalar reference and then NULL. */
extern const struct kernel *const kernel_list[];

/*
 * The best kernel that the CPU supports and that agrees with the reference on a trial job. The
 * environment variable MPIRFS_KERNEL names one to prefer.
 */
const struct kernel *kernel_chosen(void);

void kernel_run(const struct kernel_job *job);
