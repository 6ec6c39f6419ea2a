/*
 * Segments as the slots of a round. A slot map keeps them, in the same order, until it is closed.
 */
#pragma once

#include "fs/volume/store/segment.h"
#include "pir/scan_set.h"

struct slot_map {
    struct scan_set scan;
    struct segment **segments;    /* scan.count of them, by number */
    size_t *first;                /* the first slot of each */
    uint64_t tick;                /* when its nodes were last set */
    const struct slot_map *whole; /* of which it is a slice; or NULL */
};

/* Lanes [first, first + count) of a round that has `of` lanes. */
struct lanes {
    unsigned of, first, count;
};

/* Of the stored segments among `segments`. It has no nodes yet. */
void slot_map_open(struct volume *volume, struct slot_map *map, struct segment *const *segments,
                   size_t count);
void slot_map_close(struct slot_map *map);

/*
 * The slots of some lanes, as a map of their own with the same nodes. It lists a segment once for
 * each stretch of it. Close it before `whole`.
 */
void slot_map_slice(const struct slot_map *whole, struct lanes lanes, struct slot_map *slice);

/* The number that a slot of those lanes has in their slice. */
static inline size_t slot_map_sliced_slot(struct lanes lanes, size_t slot)
{
    return slot / lanes.of * lanes.count + slot % lanes.of - lanes.first;
}

static inline const struct slot_map *slot_map_whole(const struct slot_map *map)
{
    return map->whole ? map->whole : map;
}

/* Sets who takes part. Slots that any of them lacks or has wrong are muted: left out of queries. */
void slot_map_set_nodes(struct volume *volume, struct slot_map *map, nodeset live);

/* The trusted nodes, less those with so much damage that its records could not be bypassed. */
nodeset slot_map_sound_nodes(const struct volume *volume, const struct slot_map *map);

/* These two need no lock. The first returns false if the slot map lacks the segment. */
bool slot_map_first_slot(const struct slot_map *map, uint64_t number, size_t *slot);
struct segment *slot_map_locate(const struct slot_map *map, size_t slot, uint32_t *record);
