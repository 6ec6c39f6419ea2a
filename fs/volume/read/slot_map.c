#include "fs/volume/read/slot_map.h"

#include "fs/volume/backends/members.h"

#include <stdlib.h>

enum {
    BYPASSED_MAX = 16 << 20
};

void view_open(struct volume *volume, struct view *view, struct segment *const *segments,
               size_t count)
{
    struct scope *scope = &view->scope;

    *view = (struct view){.scope = {.scheme = &volume->scheme, .timeout = volume->options.timeout}};
    view->segments = mem_zeroed(count, sizeof(struct segment *));
    view->first = mem_zeroed(count, sizeof *view->first);
    scope->segments = mem_zeroed(count, sizeof *scope->segments);
    for (size_t i = 0; i < count; i++) {
        struct segment *segment = segments[i];
        if (segment->state != SEGMENT_STORED)
            continue;
        segment->users++;
        memcpy(scope->segments[scope->count].id, segment->id, SEGMENT_ID_SIZE);
        scope->segments[scope->count].records = segment->records;
        view->segments[scope->count] = segment;
        view->first[scope->count++] = scope->slots;
        scope->slots += segment->records;
    }
    scope->muted = mem_zeroed(scope->slots, sizeof *scope->muted);
}

static void drop_nodes(struct scope *scope)
{
    NODESET_EACH (i, scope->live)
        node_drop(scope->nodes[i]);
}

void view_close(struct view *view)
{
    for (size_t i = 0; i < view->scope.count; i++)
        view->segments[i]->users--;
    drop_nodes(&view->scope);
    free(view->scope.muted);
    free(view->scope.segments);
    free(view->first);
    free(view->segments);
}

void view_aim(struct volume *volume, struct view *view, nodeset live)
{
    struct scope *scope = &view->scope;

    drop_nodes(scope);
    scope->live = live;
    view->tick = volume->tick;
    NODESET_EACH (i, live)
        scope->nodes[i] = node_hold(members_at(volume, i)->node);
    for (size_t i = 0; i < scope->count; i++) {
        const struct segment *segment = view->segments[i];
        scope->segments[i].skip = live & ~segment->copies.held;
        for (uint32_t record = 0; record < segment->records; record++)
            scope->muted[view->first[i] + record] =
                live & ~segment_intact(segment, record) || (segment->lost && segment->lost[record]);
    }
}

/* Returns how many records would have to be bypassed, and counts each node's part in that. */
static size_t count_flaws(const struct volume *volume, const struct view *view, nodeset live,
                          size_t flaws[NODES_MAX])
{
    size_t total = 0;
    for (size_t i = 0; i < view->scope.count; i++) {
        const struct segment *segment = view->segments[i];
        if (!segment->bad && !(live & ~segment->copies.held))
            continue;
        for (uint32_t record = 0; record < segment->records; record++) {
            nodeset flawed = live & ~segment_intact(segment, record);
            if (!flawed || segment_is_lost(volume, segment, record))
                continue;
            total++;
            NODESET_EACH (node, flawed)
                flaws[node]++;
        }
    }
    return total;
}

nodeset view_sound_nodes(const struct volume *volume, const struct view *view)
{
    for (nodeset live = members_trusted(volume);;) {
        size_t flaws[NODES_MAX] = {0};
        unsigned worst = 0;
        if (count_flaws(volume, view, live, flaws) * volume->payload <= BYPASSED_MAX)
            return live;
        NODESET_EACH (node, live)
            worst = flaws[node] > flaws[worst] ? node : worst;
        live &= ~nodeset_of(worst);
    }
}

/* The last segment that starts at or before `key`, by slot or by number. */
static size_t search(const struct view *view, uint64_t key, bool by_slot)
{
    size_t low = 0;
    for (size_t high = view->scope.count; high - low > 1;) {
        const size_t middle = (low + high) / 2;
        if ((by_slot ? view->first[middle] : view->segments[middle]->number) <= key)
            low = middle;
        else
            high = middle;
    }
    return low;
}

bool view_first_slot(const struct view *view, uint64_t number, size_t *slot)
{
    size_t index = search(view, number, false);
    if (!view->scope.count || view->segments[index]->number != number)
        return false;
    *slot = view->first[index];
    return true;
}

struct segment *view_locate(const struct view *view, size_t slot, uint32_t *record)
{
    size_t index = search(view, slot, true);
    *record = (uint32_t)(slot - view->first[index]);
    return view->segments[index];
}
