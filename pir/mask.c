#include "pir/mask.h"

#include <openssl/rand.h>
#include <stdlib.h>

void mask_draw(uint8_t *bytes, size_t size)
{
    if (RAND_bytes_ex(NULL, bytes, size, 0) != 1)
        abort(); /* a query without a mask must never leave */
}

/* Numbers past the last whole multiple of `bound` would favour the small results. */
uint32_t mask_below(uint32_t bound)
{
    uint32_t number;

    do
        mask_draw((uint8_t *)&number, sizeof number);
    while (number >= UINT32_MAX - UINT32_MAX % bound);
    return number % bound;
}
