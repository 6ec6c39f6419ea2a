#include "codec/gf.h"

void gf_powers(uint8_t x, unsigned count, uint8_t *row)
{
    uint8_t power = 1;
    for (unsigned j = 0; j < count; j++) {
        row[j] = power;
        power = gf_mul(power, x);
    }
}

void gf_lagrange(const uint8_t *points, unsigned count, uint8_t x, uint8_t *weights, size_t stride)
{
    for (unsigned i = 0; i < count; i++) {
        uint8_t above = 1;
        uint8_t below = 1;
        for (unsigned j = 0; j < count; j++) {
            if (j == i)
                continue;
            above = gf_mul(above, x ^ points[j]);
            below = gf_mul(below, points[i] ^ points[j]);
        }
        weights[i * stride] = gf_mul(above, gf_inv(below));
    }
}

static void add_multiple(uint8_t *row, const uint8_t *other, uint8_t factor, unsigned columns)
{
    for (unsigned c = 0; factor && c < columns; c++)
        row[c] ^= gf_mul(factor, other[c]);
}

unsigned gf_reduce(uint8_t *matrix, unsigned rows, unsigned columns, unsigned *pivots)
{
    unsigned rank = 0;
    for (unsigned column = 0; column < columns && rank < rows; column++) {
        uint8_t *lead = matrix + (size_t)rank * columns;
        for (unsigned i = rank + 1; i < rows && !lead[column]; i++)
            add_multiple(lead, matrix + (size_t)i * columns, 1, columns);
        if (!lead[column])
            continue;

        uint8_t scale = gf_inv(lead[column]);
        for (unsigned c = 0; c < columns; c++)
            lead[c] = gf_mul(lead[c], scale);
        for (unsigned i = 0; i < rows; i++) {
            uint8_t *row = matrix + (size_t)i * columns;
            if (i != rank)
                add_multiple(row, lead, row[column], columns);
        }
        pivots[rank++] = column;
    }
    return rank;
}
