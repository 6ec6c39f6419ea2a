/* Lets a fuzzer start from a valid file, and so get past magic numbers with no stored corpus. */
#pragma once

#include "util/blob.h"

/* A copy of `sample`, exactly as long as the result, changed as the input says. */
struct blob *edit_sample(const void *sample, size_t size, const uint8_t *input, size_t input_size);
