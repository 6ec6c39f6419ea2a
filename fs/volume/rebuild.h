/* Gives backends that are up what they lack: shares first, then the chain that names them. */
#pragma once

#include "fs/volume/state.h"
#include "fs/volume/upkeep.h"

struct rebuild {
    /*
     * Also replace what is damaged, and write segments of which a part is lost. Without this only
     * absent files are written, which can do no harm.
     */
    bool damage;
    const struct progress *progress;

    /* Added to. */
    uint64_t helper_bytes, rebuilt_bytes;
    nodeset mended;
};

/* The backends that rebuild_run would write to. */
nodeset rebuild_targets(struct volume *volume, bool damage);

/* Waits. -EINTR if interrupted. What it could not do shows in the backends' states. */
int rebuild_run(struct volume *volume, struct rebuild *rebuild);

/*
 * Writes a segment, which has a user, to `targets`. Returns false if it cannot be had whole. Waits.
 *
 * Where the backends cannot supply a record, the cache may. They can then tell that it was still
 * cached, which privacy rule 6 would forbid; but the other choice is to lose it.
 */
bool rebuild_new_data(struct volume *volume, struct segment *segment, nodeset targets);
