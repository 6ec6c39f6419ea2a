/* One GFNI instruction multiplies 64 bytes. */
#include "codec/affine.h"

#include <immintrin.h>

typedef __m512i vector;
typedef __m512i factor;

static inline factor factor_of(uint8_t weight)
{
    return _mm512_set1_epi64((long long)affine_matrices[weight]);
}

static inline vector multiply(vector bytes, const factor *by)
{
    return _mm512_gf2p8affine_epi64_epi8(bytes, *by, 0);
}

#include "codec/fused.h"

static bool supported(void)
{
    return __builtin_cpu_supports("gfni") && __builtin_cpu_supports("avx512bw");
}

const struct kernel kernel_gfni_avx512 = {"gfni-avx512", supported, affine_prepare, fused_run};
