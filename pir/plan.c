#include "pir/plan.h"

#include "util/mem.h"

#include <assert.h>
#include <stdlib.h>
#include <sys/param.h>

/* A row has room for the nodes that are not needed to solve for the noise, and one symbol each. */
unsigned plan_rows(const struct scheme *scheme, unsigned live, unsigned places)
{
    size_t shares = (size_t)places * scheme->code.k;
    size_t by_room = ceil_div(shares * scheme->code.alpha, live - scheme_noise(scheme));
    size_t by_busiest_node = ceil_div(shares, live) * scheme->code.alpha;
    return (unsigned)MAX(by_room, by_busiest_node);
}

/*
 * The places take their k nodes in turn, going round the live set. The wanted symbols are then
 * dealt to the rows like cards, node by node. A node's symbols are consecutive in the deal and no
 * more than the rows, so they land in different rows; and the rows fill evenly.
 */
void plan_init(struct plan *plan, const struct scheme *scheme, nodeset live, unsigned places)
{
    const struct code *code = &scheme->code;
    const unsigned count = nodeset_count(live);

    *plan = (struct plan){.live = live, .places = places, .rows = plan_rows(scheme, count, places)};
    assert(plan->rows > 0);
    plan->cells = mem_zeroed(plan->rows, sizeof *plan->cells);
    plan->sources = mem_zeroed(places, sizeof *plan->sources);
    for (unsigned row = 0; row < plan->rows; row++) {
        for (unsigned node = 0; node < NODES_MAX; node++)
            plan->cells[row][node].place = PLAN_QUIET;
    }

    unsigned rank = 0;
    unsigned dealt = 0;
    NODESET_EACH (node, live) {
        for (unsigned turn = rank++; turn < places * code->k; turn += count) {
            unsigned place = turn / code->k;
            plan->sources[place] |= nodeset_of(node);
            for (unsigned column = 0; column < code->alpha; column++)
                plan->cells[dealt++ % plan->rows][node] = (struct plan_cell){(int)place, column};
        }
    }
    plan->period = 1;
    while (plan->period < places && plan->period * code->k % count != 0)
        plan->period++;
}

void plan_clear(struct plan *plan)
{
    free(plan->sources);
    free(plan->cells);
}
