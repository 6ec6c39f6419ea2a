#include "tests/support/uniform.h"

#include "codec/gf.h"
#include "util/mem.h"

#include <stdlib.h>
#include <string.h>

enum {
    /* Chi-squared with 255 degrees of freedom exceeds this about once in 10^17 times. */
    CHI_SQUARED_MAX = 500,
    BLOCK = 16
};

static bool is_flat(const size_t counts[256], size_t total)
{
    const double expected = (double)total / 256;
    double sum = 0;
    for (unsigned value = 0; value < 256; value++)
        sum += ((double)counts[value] - expected) * ((double)counts[value] - expected);
    return total >= UNIFORM_BYTES_MIN && sum < CHI_SQUARED_MAX * expected;
}

bool uniform_bytes(const uint8_t *bytes, size_t size)
{
    size_t counts[256] = {0};
    for (size_t i = 0; i < size; i++)
        counts[bytes[i]]++;
    return is_flat(counts, size);
}

bool uniform_jointly(const uint8_t *a, const uint8_t *b, size_t size)
{
    for (unsigned c = 0; c < 256; c++) {
        size_t counts[256] = {0};
        uint8_t times[256];
        for (unsigned value = 0; value < 256; value++)
            times[value] = gf_mul((uint8_t)c, (uint8_t)value);
        for (size_t i = 0; i < size; i++)
            counts[a[i] ^ times[b[i]]]++;
        if (!is_flat(counts, size))
            return false;
    }
    return uniform_bytes(b, size);
}

static int compare_blocks(const void *a, const void *b)
{
    return memcmp(a, b, BLOCK);
}

bool uniform_never_repeats(const uint8_t *bytes, size_t size)
{
    uint8_t *sorted = mem_copy(bytes, size);
    bool distinct = size >= UNIFORM_BYTES_MIN;

    qsort(sorted, size / BLOCK, BLOCK, compare_blocks);
    for (size_t i = 1; distinct && i < size / BLOCK; i++)
        distinct = compare_blocks(sorted + (i - 1) * BLOCK, sorted + i * BLOCK) != 0;
    free(sorted);
    return distinct;
}
