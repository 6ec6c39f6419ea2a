/* The public parameters of a volume, and the costs that follow from them. */
#pragma once

#include "codec/code.h"
#include "util/errmsg.h"

enum {
    SCHEME_P_MAX = 16,
    SCHEME_SMALL_FILE = 256 << 10, /* bytes: the smallest round serves any p files of this size */
};

struct scheme {
    struct code code;
    unsigned p;         /* records that the lowest rung fetches from each lane */
    unsigned collusion; /* t: how many nodes may pool their queries */
    size_t symbol;      /* bytes */
};

/* What the user asked for. A zero is a free choice. */
struct scheme_wish {
    enum code_kind kind;
    unsigned n, k, r, p, collusion;
};

/* Fills in the free choices soundly. -EDOM if the rest is impossible. */
int scheme_choose(struct scheme *scheme, const struct scheme_wish *wish, struct errmsg *why);

struct scheme_wish scheme_as_wish(const struct scheme *scheme);
bool scheme_equal(const struct scheme *a, const struct scheme *b);

static inline size_t scheme_record_size(const struct scheme *scheme)
{
    return scheme->code.length * scheme->symbol;
}

/* One node's share of a record. */
static inline size_t scheme_share_size(const struct scheme *scheme)
{
    return scheme->code.alpha * scheme->symbol;
}

/* The most records, of `payload` bytes each, that so many consecutive bytes can touch. */
static inline size_t scheme_span(size_t bytes, size_t payload)
{
    return bytes ? (bytes + payload - 2) / payload + 1 : 0;
}

/* The masks' part of the answers is a polynomial in the node's point, with this many terms. */
static inline unsigned scheme_noise(const struct scheme *scheme)
{
    return scheme->code.r + scheme->collusion - 1;
}

/* Backends that must take a write: a majority, and enough to survive one more failure. */
unsigned scheme_quorum(const struct scheme *scheme);

/* Whether no quorum can have taken something that these backends lack. */
static inline bool scheme_rules_out_quorum(const struct scheme *scheme, nodeset lacking)
{
    return scheme->code.n - nodeset_count(lacking) < scheme_quorum(scheme);
}

/* The paper's three measures, with all nodes up. */
double scheme_storage_overhead(const struct scheme *scheme);
double scheme_cpop(const struct scheme *scheme);
double scheme_repair_ratio(const struct scheme *scheme);
