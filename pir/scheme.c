#include "pir/scheme.h"

#include "pir/plan.h"

#include <sys/param.h>

enum {
    DEFAULT_N = 10,
    DEFAULT_P = 2,
    DEFAULT_K_MAX = 6,
    SYMBOL = 16 << 10,
    RECORD_MAX = 256 << 10
};

/* The largest k at which a subquery still has room for two records, as in the paper's examples. */
static unsigned choose_k(enum code_kind kind, unsigned n, unsigned r, unsigned collusion)
{
    unsigned least = kind == CODE_MSR ? 2 : 1;
    if (r && kind != CODE_MBR)
        return kind == CODE_MSR ? r / 2 + 1 : r;

    for (unsigned k = DEFAULT_K_MAX; k > least; k--) {
        struct code code;
        unsigned helpers = r ? r : code_natural_r(kind, k);
        unsigned room = DEFAULT_P * (kind == CODE_MSR && k == 3 ? k - 1 : k); /* appendix A */
        if (n >= room + helpers + collusion - 1 && !code_init(&code, kind, n, k, helpers))
            return k;
    }
    return least;
}

int scheme_choose(struct scheme *scheme, const struct scheme_wish *wish, struct errmsg *why)
{
    const unsigned n = wish->n ? wish->n : DEFAULT_N;
    const unsigned t = wish->collusion ? wish->collusion : 1;

    *scheme = (struct scheme){.p = wish->p ? wish->p : DEFAULT_P, .collusion = t, .symbol = SYMBOL};
    if (scheme->p > SCHEME_P_MAX)
        return errmsg_set(why, -EDOM, "p must be from 1 to %d", SCHEME_P_MAX);
    if (t >= NODES_MAX)
        return errmsg_set(why, -EDOM, "the collusion bound must be less than n");

    enum code_kind kind = wish->kind;
    if (!kind)
        kind = wish->k == 1 || (!wish->k && n < 3 + t) ? CODE_RS : CODE_MSR;
    unsigned k = wish->k ? wish->k : choose_k(kind, n, wish->r, t);
    unsigned r = wish->r ? wish->r : code_natural_r(kind, k);

    const char *problem = code_init(&scheme->code, kind, n, k, r);
    if (problem)
        return errmsg_set(why, -EDOM, "there is no %s code with n=%u, k=%u, r=%u: %s",
                          code_name(kind), n, k, r, problem);
    if (n <= scheme_noise(scheme))
        return errmsg_set(
            why, -EDOM,
            "private reads with r=%u and collusion %u need at least %u backends, not %u", r, t,
            r + t, n);
    while (scheme_record_size(scheme) > RECORD_MAX)
        scheme->symbol /= 2;
    return 0;
}

struct scheme_wish scheme_as_wish(const struct scheme *scheme)
{
    const struct code *code = &scheme->code;
    return (struct scheme_wish){code->kind, code->n,   code->k,
                                code->r,    scheme->p, scheme->collusion};
}

bool scheme_equal(const struct scheme *a, const struct scheme *b)
{
    return a->code.kind == b->code.kind && a->code.n == b->code.n && a->code.k == b->code.k &&
           a->code.r == b->code.r && a->p == b->p && a->collusion == b->collusion;
}

unsigned scheme_quorum(const struct scheme *scheme)
{
    const struct code *code = &scheme->code;
    return MIN(code->n, MAX(code->k + 1, code->n / 2 + 1));
}

double scheme_storage_overhead(const struct scheme *scheme)
{
    return (double)(scheme->code.n * scheme->code.alpha) / scheme->code.length;
}

double scheme_cpop(const struct scheme *scheme)
{
    const struct code *code = &scheme->code;
    return (double)(plan_rows(scheme, code->n, scheme->p) * code->n) / (scheme->p * code->length);
}

double scheme_repair_ratio(const struct scheme *scheme)
{
    return (double)scheme->code.r / scheme->code.alpha;
}
