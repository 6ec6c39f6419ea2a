/* Without GFNI, a product is the sum of two 16-entry table look-ups, one for each nibble. */
#include "codec/gf.h"

#include <immintrin.h>

typedef __m256i vector;
typedef struct {
    __m256i low, high;
} factor;

static uint8_t nibbles[256][2][16];

static void prepare(void)
{
    for (unsigned weight = 0; weight < 256; weight++) {
        for (unsigned x = 0; x < 16; x++) {
            nibbles[weight][0][x] = gf_mul((uint8_t)weight, (uint8_t)x);
            nibbles[weight][1][x] = gf_mul((uint8_t)weight, (uint8_t)(x << 4));
        }
    }
}

static inline factor factor_of(uint8_t weight)
{
    return (factor){
        _mm256_broadcastsi128_si256(_mm_loadu_si128((const void *)nibbles[weight][0])),
        _mm256_broadcastsi128_si256(_mm_loadu_si128((const void *)nibbles[weight][1])),
    };
}

static inline vector multiply(vector bytes, const factor *by)
{
    const vector mask = _mm256_set1_epi8(0x0f);
    return _mm256_shuffle_epi8(by->low, bytes & mask) ^
           _mm256_shuffle_epi8(by->high, _mm256_srli_epi64(bytes, 4) & mask);
}

#include "codec/fused.h"

static bool supported(void)
{
    return __builtin_cpu_supports("avx2");
}

const struct kernel kernel_avx2 = {"avx2", supported, prepare, fused_run};
