/* Finding damage by work that the nodes do, for little download. All of these wait. */
#pragma once

#include "fs/volume/core/progress.h"
#include "fs/volume/read/slot_map.h"

/*
 * Has `nodes` verify their checksums over a slot map whose nodes are set. Returns whether that
 * brought news.
 */
bool inspect_scrub(struct volume *volume, const struct slot_map *map, nodeset nodes);

/* Returns false if the nodes' shares disagree. `*wrong` are those proved to be at fault. */
bool inspect_audit(struct volume *volume, const struct slot_map *map, nodeset *wrong);

/* Audits segment by segment, and unseals those that fail. Returns whether it found any fault. */
bool inspect_each(struct volume *volume, const struct slot_map *map);

struct inspection {
    const char *stage;
    const struct progress *progress;
    nodeset gentle;     /* nodes whose part is less urgent than other work */
    bool in_two_passes; /* starts as false. Some node cannot scrub and audit in one */
};

/*
 * Scrubs and audits those of `segments` that have a copy which is not yet `inspected` (copies.h),
 * and pins each fault down to its records. May fail with -EINTR.
 */
int inspect_segments(struct volume *volume, struct inspection *inspection,
                     struct segment *const *segments, size_t count);

/* The same for every stored segment. */
int inspect_volume(struct volume *volume, const char *stage, const struct progress *progress);
