#include "fs/volume/read/retrieve.h"

#include "fs/volume/backends/members.h"
#include "pir/round.h"

#include <stdlib.h>

/* The best first. The last takes any order. */
static const struct way *const ways[] = {&way_by_queries, &way_by_whole_shares};

/* With no order, the first that is available. */
static const struct way *choose_way(const struct volume *volume, nodeset live,
                                    const struct order *order)
{
    const struct way *const *way = ways;

    while (((*way)->is_available && !(*way)->is_available(volume, live)) ||
           (order && (*way)->takes && !(*way)->takes(order)))
        way++;
    return *way;
}

static nodeset without_slow(const struct volume *volume, nodeset nodes)
{
    nodeset rest = 0;
    NODESET_EACH (node, nodes)
        rest |= members_at(volume, node)->benched_until <= clock_now() ? nodeset_of(node) : 0;
    return nodeset_count(rest) > scheme_noise(&volume->scheme) ? rest : nodes;
}

void retrieve_prepare(struct volume *volume, struct view *view, struct bypass *bypass,
                      struct counters *counters)
{
    view_aim(volume, view, without_slow(volume, view_sound_nodes(volume, view)));
    if (!choose_way(volume, view->scope.live, NULL)->needs_every_share)
        memset(view->scope.muted, 0, view->scope.slots);
    counters->streamed_bytes += bypass_update(volume, bypass, view);
}

bool retrieve_round(struct volume *volume, const struct order *order, const struct bypass *bypass)
{
    const struct view *view = order->view;
    const size_t size = shape_size(order->shape);
    size_t *slots = mem_copy(order->slots, size * sizeof *slots);
    struct order unmuted = *order;

    for (size_t i = 0; i < size; i++) {
        if (slots[i] != ROUND_EMPTY && view->scope.muted[slots[i]])
            slots[i] = ROUND_EMPTY;
    }
    unmuted.slots = slots;
    const bool done = choose_way(volume, view->scope.live, &unmuted)->bring(volume, &unmuted);
    for (size_t i = 0; done && i < size; i++) {
        if (slots[i] != order->slots[i])
            order->records[i] = blob_hold(bypass_find(bypass, view, order->slots[i]));
    }
    free(slots);
    return done;
}
