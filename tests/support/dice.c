#include "tests/support/dice.h"

#include <string.h>
#include <sys/param.h>

static _Thread_local uint64_t position;

void dice_seed(uint64_t seed)
{
    position = seed;
}

/* SplitMix64. */
static uint64_t next(void)
{
    uint64_t x = position += 0x9e3779b97f4a7c15;
    x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9;
    x = (x ^ x >> 27) * 0x94d049bb133111eb;
    return x ^ x >> 31;
}

size_t dice_below(size_t bound)
{
    return next() % bound;
}

void dice_fill(void *bytes, size_t size)
{
    for (size_t at = 0; at < size; at += sizeof(uint64_t)) {
        uint64_t word = next();
        memcpy((char *)bytes + at, &word, MIN(size - at, sizeof word));
    }
}

nodeset dice_subset(nodeset from, unsigned count)
{
    while (nodeset_count(from) > count)
        from &= ~nodeset_of((unsigned)dice_below(NODES_MAX));
    return from;
}
