/* Gives backends that are up what they lack: shares first, then the chain that names them. */
#pragma once

#include "fs/volume/core/core.h"
#include "fs/volume/core/progress.h"

struct rebuild {
    /*
     * Also replace what is damaged, and write segments of which a part is lost. Without this only
     * absent files are written, which can do no harm.
     */
    bool damage;
    bool blind;    /* the shares have not been inspected, so treat them as if without `damage` */
    bool inspects; /* each segment as soon as a local disk has it, while the next are written */
    const struct progress *progress;

    /* Added to. */
    uint64_t helper_bytes, rebuilt_bytes;
    nodeset mended;
};

/* The backends that rebuild_run would write to. */
nodeset rebuild_targets(struct volume *volume, bool damage);

/* Waits. -EINTR if interrupted. What it could not do shows in the backends' states. */
int rebuild_run(struct volume *volume, struct rebuild *rebuild);
