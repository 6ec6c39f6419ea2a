#include "codec/kernel.h"

#include "codec/gf.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

extern const struct kernel kernel_gfni_avx512, kernel_gfni_avx2, kernel_avx2, kernel_isal,
    kernel_scalar;

const struct kernel *const kernel_list[] = {
#ifdef __x86_64__
    &kernel_gfni_avx512, &kernel_gfni_avx2, &kernel_avx2,
#endif
    &kernel_isal,        &kernel_scalar,    NULL,
};

static const struct kernel *chosen;

/* A miscompiled or badly emulated kernel would write shares that no other machine can read. */
static bool agrees_with_reference(const struct kernel *kernel)
{
    enum {
        INPUTS = 37,
        OUTPUTS = 7,
        LENGTH = 2 * KERNEL_STEP
    }; /* every weight occurs */
    uint8_t weights[INPUTS * OUTPUTS];
    uint8_t source[INPUTS + LENGTH];
    uint8_t result[2][OUTPUTS][LENGTH];
    const uint8_t *in[INPUTS];
    uint8_t *out[OUTPUTS];

    for (unsigned i = 0; i < sizeof weights; i++)
        weights[i] = (uint8_t)i;
    for (unsigned i = 0; i < sizeof source; i++)
        source[i] = (uint8_t)(i * 167 + 13);
    for (unsigned i = 0; i < INPUTS; i++)
        in[i] = source + i;
    for (unsigned side = 0; side < 2; side++) {
        for (unsigned o = 0; o < OUTPUTS; o++)
            out[o] = result[side][o];
        struct kernel_job job = {LENGTH, INPUTS, OUTPUTS, weights, in, out, false};
        (side ? kernel : &kernel_scalar)->run(&job);
    }
    return memcmp(result[0], result[1], sizeof result[0]) == 0;
}

static const struct kernel *first_working(const char *name)
{
    for (const struct kernel *const *k = kernel_list; *k; k++) {
        if ((name && strcmp(name, (*k)->name) != 0) || !(*k)->supported())
            continue;
        (*k)->prepare();
        if (agrees_with_reference(*k))
            return *k;
    }
    return NULL;
}

static void choose(void)
{
    kernel_scalar.prepare();
    chosen = first_working(getenv("MPIRFS_KERNEL"));
    if (!chosen)
        chosen = first_working(NULL);
}

const struct kernel *kernel_chosen(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, choose);
    return chosen;
}

void kernel_run(const struct kernel_job *job)
{
    kernel_chosen()->run(job);
}
