/*
 * Statistical checks on what backends see. Sound masks fail one less than once in 10^9 times. Pass
 * only a query's weights, and only those of unmuted slots.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    UNIFORM_BYTES_MIN = 4096 /* with fewer bytes, every check fails */
};

/* Whether all byte values are about equally common. */
bool uniform_bytes(const uint8_t *bytes, size_t size);

/*
 * Whether a + c * b is uniform for every c, and b too, which holds just if the pairs (a[i], b[i])
 * are uniform. Two queries to one node pass if the mask is fresh. The queries of one round to two
 * nodes pass if those nodes learn nothing by colluding.
 */
bool uniform_jointly(const uint8_t *a, const uint8_t *b, size_t size);

/* Whether no 16 bytes at a multiple of 16 occur twice, as they would if part of a mask did. */
bool uniform_never_repeats(const uint8_t *bytes, size_t size);
