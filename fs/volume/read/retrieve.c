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
    for (size_t i = 0; i + 1 < COUNT_OF(ways); i++) {
        if ((!ways[i]->is_available || ways[i]->is_available(volume, live)) &&
            (!order || !ways[i]->takes || ways[i]->takes(volume, order)))
            return ways[i];
    }
    return ways[COUNT_OF(ways) - 1];
}

unsigned retrieve_scanners(const struct volume *volume, nodeset live)
{
    return choose_way(volume, live, NULL) == &way_by_queries ? nodeset_count(live) : 0;
}

bool retrieve_is_near(const struct volume *volume, nodeset live)
{
    return nodeset_count(live & members_near(volume)) >= volume->scheme.code.k;
}

static nodeset without_slow(const struct volume *volume, nodeset nodes)
{
    const nodeset rest = nodes & ~members_sitting_out(volume);
    return nodeset_count(rest) > scheme_noise(&volume->scheme) ? rest : nodes;
}

void retrieve_prepare(struct volume *volume, struct slot_map *map, struct bypass *bypass,
                      struct counters *counters)
{
    slot_map_set_nodes(volume, map, without_slow(volume, slot_map_sound_nodes(volume, map)));
    if (!choose_way(volume, map->scan.live, NULL)->needs_every_share)
        memset(map->scan.muted, 0, map->scan.slots);
    counters->streamed_bytes += bypass_update(volume, bypass, map);
}

bool retrieve_round(struct volume *volume, const struct order *order, const struct bypass *bypass)
{
    const struct slot_map *map = order->map;
    const size_t size = shape_size(order->shape);
    size_t *slots = mem_copy(order->slots, size * sizeof *slots);
    struct order unmuted = *order;

    for (size_t i = 0; i < size; i++) {
        if (slots[i] != ROUND_EMPTY && map->scan.muted[slots[i]])
            slots[i] = ROUND_EMPTY;
    }
    unmuted.slots = slots;
    const bool done = choose_way(volume, map->scan.live, &unmuted)->bring(volume, &unmuted);
    for (size_t i = 0; done && i < size; i++) {
        if (slots[i] != order->slots[i])
            order->records[i] = blob_hold(bypass_find(bypass, map, order->slots[i]));
    }
    free(slots);
    return done;
}
