#include "pir/mask.h"

#include <openssl/rand.h>
#include <stdlib.h>

void mask_draw(uint8_t *bytes, size_t size)
{
    if (RAND_bytes_ex(NULL, bytes, size, 0) != 1)
        abort(); /* a query without a mask must never leave */
}
