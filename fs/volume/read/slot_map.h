/* Segments as the slots of a round. A view keeps them, in the same order, until it is closed. */
#pragma once

#include "fs/volume/store/segment.h"
#include "pir/scan_set.h"

struct view {
    struct scope scope;
    struct segment **segments; /* scope.count of them, by number */
    size_t *first;             /* the first slot of each */
    uint64_t tick;             /* when it was last aimed */
};

/* Of the stored segments among `segments`. It has no nodes until it is aimed. */
void view_open(struct volume *volume, struct view *view, struct segment *const *segments,
               size_t count);
void view_close(struct view *view);

/* Sets the nodes that take part, and mutes what any of them lacks or has wrong. */
void view_aim(struct volume *volume, struct view *view, nodeset live);

/* The trusted nodes, less those with so much damage that its records could not be bypassed. */
nodeset view_sound_nodes(const struct volume *volume, const struct view *view);

/* These two need no lock. The first returns false if the view lacks the segment. */
bool view_first_slot(const struct view *view, uint64_t number, size_t *slot);
struct segment *view_locate(const struct view *view, size_t slot, uint32_t *record);
