/* The randomness that hides a query. Alone in its file, so that a test can link a broken one. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* Fresh bytes from OpenSSL, never derived from a seed that anyone else sees (privacy rule 1). */
void mask_draw(uint8_t *bytes, size_t size);

/* A uniformly random number below `bound`, which is not 0, from the same source. */
uint32_t mask_below(uint32_t bound);
