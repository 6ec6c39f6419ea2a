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
    nodeset scrubbed;
    bool audit_all; /* else only beside known damage, where a rebuild will overwrite good shares */
    const struct progress *progress;
};

/* Goes over every stored segment, and pins each fault down to its records. May fail with -EINTR. */
int inspect_volume(struct volume *volume, const struct inspection *inspection);
