/* A set of node indexes, one bit each. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum {
    NODES_MAX = 64
};

typedef uint64_t nodeset;

static inline nodeset nodeset_of(unsigned node)
{
    return (nodeset)1 << node;
}

/* Nodes 0 to count - 1. */
static inline nodeset nodeset_all(unsigned count)
{
    return count >= NODES_MAX ? ~(nodeset)0 : nodeset_of(count) - 1;
}

static inline bool nodeset_has(nodeset set, unsigned node)
{
    return set >> node & 1;
}

static inline unsigned nodeset_count(nodeset set)
{
    return (unsigned)__builtin_popcountll(set);
}

/* The first member that is at least `from`, or NODES_MAX. */
static inline unsigned nodeset_next(nodeset set, unsigned from)
{
    set &= ~nodeset_all(from);
    return set ? (unsigned)__builtin_ctzll(set) : NODES_MAX;
}

/* The `count` lowest members, or all if there are fewer. */
static inline nodeset nodeset_take(nodeset set, unsigned count)
{
    nodeset rest = set;
    while (count-- && rest)
        rest &= rest - 1;
    return set & ~rest;
}

/* Ascending. `set` is evaluated at every step. */
// NOLINTBEGIN(bugprone-macro-parentheses): it declares `node`
#define NODESET_EACH(node, set)                                                                    \
    for (unsigned node = nodeset_next(set, 0); (node) < NODES_MAX;                                 \
         (node) = nodeset_next(set, (node) + 1))
// NOLINTEND(bugprone-macro-parentheses)
