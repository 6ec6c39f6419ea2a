/* Scalars and small matrices over GF(2^8), polynomial 0x11d. Addition is XOR. */
#pragma once

#include <isa-l/erasure_code.h> /* gf_mul, gf_inv, gf_invert_matrix */
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* row[j] = x^j for j < count. */
void gf_powers(uint8_t x, unsigned count, uint8_t *row);

/*
 * The weights that give a polynomial's value at `x` from its values at `count` distinct `points`,
 * when its degree is below `count`. Weight i is stored at weights[i * stride].
 */
void gf_lagrange(const uint8_t *points, unsigned count, uint8_t x, uint8_t *weights, size_t stride);

/*
 * Brings a row-major matrix to reduced echelon form in place and returns its rank. pivots[i] is the
 * leading column of row i, for i below the rank.
 */
unsigned gf_reduce(uint8_t *matrix, unsigned rows, unsigned columns, unsigned *pivots);
