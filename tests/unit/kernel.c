/* Every kernel that this CPU supports, against the scalar reference. */
#include "codec/kernel.h"
#include "codec/gf.h"
#include "tests/support/dice.h"
#include "tests/support/unit.h"
#include "util/mem.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    INPUTS_MAX = 35,
    OUTPUTS_MAX = 14
};

extern const struct kernel kernel_scalar;

/* Each vector is misaligned and ends with its allocation, where a sanitizer sees an overrun. */
static void compare(const struct kernel *kernel, struct kernel_job job)
{
    const size_t skew = dice_below(64);
    const size_t size = skew + job.length;
    uint8_t weights[INPUTS_MAX * OUTPUTS_MAX];
    const uint8_t *in[INPUTS_MAX];
    uint8_t *expected[OUTPUTS_MAX];
    uint8_t *actual[OUTPUTS_MAX];

    dice_fill(weights, sizeof weights);
    for (unsigned i = 0; i < job.inputs; i++) {
        uint8_t *bytes = mem_zeroed(1, size);
        dice_fill(bytes, size);
        in[i] = bytes + skew;
    }
    for (unsigned o = 0; o < job.outputs; o++) {
        uint8_t *bytes = mem_zeroed(1, size);
        dice_fill(bytes, size);
        expected[o] = bytes + skew;
        actual[o] = (uint8_t *)mem_copy(bytes, size) + skew;
    }
    job.weights = weights;
    job.in = in;
    job.out = expected;
    kernel_scalar.run(&job);
    job.out = actual;
    kernel->run(&job);

    for (unsigned o = 0; o < job.outputs; o++) {
        if (memcmp(expected[o] - skew, actual[o] - skew, size) != 0)
            fail_msg("%s: %u x %u x %zu", kernel->name, job.inputs, job.outputs, job.length);
        free(expected[o] - skew);
        free(actual[o] - skew);
    }
    for (unsigned i = 0; i < job.inputs; i++)
        free((void *)(in[i] - skew));
}

static void kernels_agree_with_the_reference(void **state)
{
    for (const struct kernel *const *k = kernel_list; *k != &kernel_scalar; k++) {
        print_message("%s%s\n", (*k)->name, (*k)->supported() ? "" : ": not on this CPU");
        if (!(*k)->supported())
            continue;
        for (unsigned shape = 0; shape < INPUTS_MAX * OUTPUTS_MAX; shape++)
            compare(*k,
                    (struct kernel_job){KERNEL_STEP * (1 + dice_below(3)), 1 + shape / OUTPUTS_MAX,
                                        1 + shape % OUTPUTS_MAX, .add = dice_below(2)});
        compare(*k, (struct kernel_job){(1 << 20) + KERNEL_STEP, 2, 1});
        compare(*k, (struct kernel_job){(16 << 10) + KERNEL_STEP, 17, 9, .add = true});
    }
}

static void the_reference_multiplies_as_isal_does(void **state)
{
    uint8_t values[256];
    uint8_t products[256];
    const uint8_t *in = values;
    uint8_t *out = products;

    for (unsigned i = 0; i < 256; i++)
        values[i] = (uint8_t)i;
    for (unsigned weight = 0; weight < 256; weight++) {
        kernel_scalar.run(&(struct kernel_job){256, 1, 1, &values[weight], &in, &out, false});
        for (unsigned i = 0; i < 256; i++)
            assert_int_equal(products[i], gf_mul(values[weight], values[i]));
    }
}

/* Privacy rule 2. A page of fresh anonymous memory is resident only once it has been read. */
static void zero_weights_still_read_their_inputs(void **state)
{
    const size_t page = (size_t)sysconf(_SC_PAGESIZE);
    const uint8_t weights[3] = {0};
    uint8_t *out = mem_aligned(page);

    for (const struct kernel *const *k = kernel_list; *k; k++) {
        if (!(*k)->supported())
            continue;
        uint8_t resident[3];
        uint8_t *pages = mmap(NULL, 3 * page, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        const uint8_t *in[] = {pages, pages + page, pages + 2 * page};
        (*k)->run(&(struct kernel_job){page, 3, 1, weights, in, &out, false});
        assert_int_equal(mincore(pages, 3 * page, resident), 0);
        assert_true(resident[0] & resident[1] & resident[2] & 1);
        munmap(pages, 3 * page);
    }
    free(out);
}

/* The choice passes over a kernel that fails its trial, which would hide the fault. */
static void the_best_kernel_is_chosen(void **state)
{
    const struct kernel *const *best = kernel_list;
    while (!(*best)->supported())
        best++;
    assert_string_equal(kernel_chosen()->name, (*best)->name);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_reference_multiplies_as_isal_does),
        cmocka_unit_test(kernels_agree_with_the_reference),
        cmocka_unit_test(zero_weights_still_read_their_inputs),
        cmocka_unit_test(the_best_kernel_is_chosen),
    };
    unsetenv("MPIRFS_KERNEL");
    for (const struct kernel *const *k = kernel_list; *k; k++) {
        if ((*k)->supported())
            (*k)->prepare();
    }
    return cmocka_run_group_tests(tests, NULL, NULL);
}
