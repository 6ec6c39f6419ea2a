/* One GFNI instruction multiplies 32 bytes. */
#include "codec/affine.h"

#include <immintrin.h>

typedef __m256i vector;
typedef __m256i factor;

static inline factor factor_of(uint8_t weight)
{
    return _mm256_set1_epi64x((long long)affine_matrices[weight]);
}

static inline vector multiply(vector bytes, const factor *by)
{
    return _mm256_gf2p8affine_epi64_epi8(bytes, *by, 0);
}

#include "codec/fused.h"

static bool supported(void)
{
    return __builtin_cpu_supports("gfni") && __builtin_cpu_supports("avx2");
}

const struct kernel kernel_gfni_avx2 = {"gfni-avx2", supported, affine_prepare, fused_run};
