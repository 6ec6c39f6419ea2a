/* The name of a commit. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/*
 * A ballot stands for one writer's time at the backends: a count, above 32 random bits that say
 * whose it is. Along one history the counts rise, and under one ballot the sequence does. Between
 * two histories the order of stamps means nothing (safety rule 2): see lineage.h.
 */
struct stamp {
    uint64_t ballot, sequence;
};

static inline int stamp_compare(struct stamp a, struct stamp b)
{
    if (a.ballot != b.ballot)
        return a.ballot < b.ballot ? -1 : 1;
    return (a.sequence > b.sequence) - (a.sequence < b.sequence);
}

static inline uint32_t stamp_count(struct stamp stamp)
{
    return (uint32_t)(stamp.ballot >> 32);
}

static inline uint32_t stamp_writer(struct stamp stamp)
{
    return (uint32_t)stamp.ballot;
}

/*
 * One writer never forks its own history: what it writes later includes all that it wrote before.
 */
static inline bool stamp_includes(struct stamp later, struct stamp earlier)
{
    return stamp_writer(later) == stamp_writer(earlier) && stamp_compare(later, earlier) >= 0;
}
