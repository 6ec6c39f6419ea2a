/*
 * GFNI's own multiplication uses the AES polynomial, not ours. Multiplying by a constant is linear
 * over GF(2) in any field, though, so its affine instruction does it given an 8x8 bit matrix.
 */
#pragma once

#include "codec/gf.h"

static uint64_t affine_matrices[256];

/* Byte 7 - i of a matrix selects the input bits whose parity is output bit i. */
static void affine_prepare(void)
{
    for (unsigned weight = 0; weight < 256; weight++) {
        uint64_t matrix = 0;
        for (unsigned j = 0; j < 8; j++) {
            uint64_t column = gf_mul((uint8_t)weight, (uint8_t)(1U << j));
            for (unsigned i = 0; i < 8; i++)
                matrix |= (column >> i & 1) << (8 * (7 - i) + j);
        }
        affine_matrices[weight] = matrix;
    }
}
