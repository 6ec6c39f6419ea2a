#include "fs/volume/read/slot_map.h"

#include "fs/volume/backends/members.h"

#include <stdlib.h>
#include <sys/param.h>

enum {
    BYPASSED_MAX = 16 << 20
};

void slot_map_open(struct volume *volume, struct slot_map *map, struct segment *const *segments,
                   size_t count)
{
    struct scan_set *scan = &map->scan;

    *map =
        (struct slot_map){.scan = {.scheme = &volume->scheme, .timeout = volume->options.timeout}};
    map->segments = mem_zeroed(count, sizeof(struct segment *));
    map->first = mem_zeroed(count, sizeof *map->first);
    scan->segments = mem_zeroed(count, sizeof *scan->segments);
    for (size_t i = 0; i < count; i++) {
        struct segment *segment = segments[i];
        if (segment->state != SEGMENT_STORED)
            continue;
        segment->users++;
        memcpy(scan->segments[scan->count].id, segment->id, SEGMENT_ID_SIZE);
        scan->segments[scan->count].records = segment->records;
        map->segments[scan->count] = segment;
        map->first[scan->count++] = scan->slots;
        scan->slots += segment->records;
    }
    scan->muted = mem_zeroed(scan->slots, sizeof *scan->muted);
}

static void drop_nodes(struct scan_set *scan)
{
    NODESET_EACH (i, scan->live)
        node_drop(scan->nodes[i]);
}

void slot_map_close(struct slot_map *map)
{
    for (size_t i = 0; !map->whole && i < map->scan.count; i++)
        map->segments[i]->users--;
    if (!map->whole)
        drop_nodes(&map->scan);
    free(map->scan.muted);
    free(map->scan.segments);
    free(map->first);
    free(map->segments);
}

void slot_map_set_nodes(struct volume *volume, struct slot_map *map, nodeset live)
{
    struct scan_set *scan = &map->scan;

    drop_nodes(scan);
    scan->live = live;
    map->tick = volume->tick;
    NODESET_EACH (i, live)
        scan->nodes[i] = node_hold(members_at(volume, i)->node);
    for (size_t i = 0; i < scan->count; i++) {
        const struct segment *segment = map->segments[i];
        scan->segments[i].skip = live & ~segment->copies.held;
        for (uint32_t record = 0; record < segment->records; record++)
            scan->muted[map->first[i] + record] =
                live & ~segment_intact(segment, record) || (segment->lost && segment->lost[record]);
    }
}

/* Returns how many records would have to be bypassed, and counts each node's part in that. */
static size_t count_flaws(const struct volume *volume, const struct slot_map *map, nodeset live,
                          size_t flaws[NODES_MAX])
{
    size_t total = 0;
    for (size_t i = 0; i < map->scan.count; i++) {
        const struct segment *segment = map->segments[i];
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

nodeset slot_map_sound_nodes(const struct volume *volume, const struct slot_map *map)
{
    for (nodeset live = members_trusted(volume);;) {
        size_t flaws[NODES_MAX] = {0};
        unsigned worst = 0;
        if (count_flaws(volume, map, live, flaws) * volume->payload <= BYPASSED_MAX)
            return live;
        NODESET_EACH (node, live)
            worst = flaws[node] > flaws[worst] ? node : worst;
        live &= ~nodeset_of(worst);
    }
}

/* The last segment that starts at or before `key`, by slot or by number. */
static size_t search(const struct slot_map *map, uint64_t key, bool by_slot)
{
    size_t low = 0;
    for (size_t high = map->scan.count; high - low > 1;) {
        const size_t middle = (low + high) / 2;
        if ((by_slot ? map->first[middle] : map->segments[middle]->number) <= key)
            low = middle;
        else
            high = middle;
    }
    return low;
}

bool slot_map_first_slot(const struct slot_map *map, uint64_t number, size_t *slot)
{
    size_t index = search(map, number, false);
    if (!map->scan.count || map->segments[index]->number != number)
        return false;
    *slot = map->first[index];
    return true;
}

struct segment *slot_map_locate(const struct slot_map *map, size_t slot, uint32_t *record)
{
    size_t index = search(map, slot, true);
    *record = map->scan.segments[index].before + (uint32_t)(slot - map->first[index]);
    return map->segments[index];
}

/* Adds as much of slots [from, to) as lies in one segment, and returns how many that is. */
static size_t add_stretch(struct slot_map *slice, size_t from, size_t to)
{
    const struct slot_map *whole = slice->whole;
    const size_t index = search(whole, from, true);
    struct scan_set *scan = &slice->scan;
    struct task_segment part = whole->scan.segments[index];

    part.before = (uint32_t)(from - whole->first[index]);
    const size_t length = MIN(to - from, part.records - part.before);
    part.after = part.records - part.before - (uint32_t)length;
    scan->segments = mem_grow(scan->segments, scan->count, sizeof part);
    slice->segments = mem_grow(slice->segments, scan->count, sizeof(struct segment *));
    slice->first = mem_grow(slice->first, scan->count, sizeof *slice->first);
    scan->segments[scan->count] = part;
    slice->segments[scan->count] = whole->segments[index];
    slice->first[scan->count++] = scan->slots;
    memcpy(scan->muted + scan->slots, whole->scan.muted + from, length);
    scan->slots += length;
    return length;
}

void slot_map_slice(const struct slot_map *whole, struct lanes lanes, struct slot_map *slice)
{
    const size_t slots = whole->scan.slots;

    *slice = (struct slot_map){.scan = whole->scan, .tick = whole->tick, .whole = whole};
    slice->scan.count = slice->scan.slots = 0;
    slice->scan.segments = NULL;
    slice->scan.in_parts = true;
    slice->scan.muted = mem_zeroed(ceil_div(slots, lanes.of) * lanes.count, sizeof(bool));
    for (size_t start = lanes.first; start < slots; start += lanes.of) {
        const size_t end = MIN(start + lanes.count, slots);
        for (size_t slot = start; slot < end;)
            slot += add_stretch(slice, slot, end);
    }
}
