/*
 * Check, repair and compaction. They run one at a time, beside reads and writes. An interrupted one
 * returns -EINTR and keeps the work it has done.
 */
#pragma once

#include "fs/volume/core/progress.h"
#include "fs/volume/upkeep/status.h"

enum {
    UPKEEP_PATHS_MAX = 10000
};

/* Large: keep it off the stack. Release it with findings_clear, after a failure too. */
struct findings {
    struct status status;  /* afterwards. All is well if its state is VOLUME_HEALTHY */
    uint64_t lost_records; /* in use, and beyond repair */
    size_t lost_files;     /* that have data in those */
    size_t path_count;     /* at most UPKEEP_PATHS_MAX */
    char **paths;          /* of those files, from the volume's root: "/a/b" */
    /* Of a repair. */
    uint64_t helper_bytes, rebuilt_bytes;
    nodeset mended;
};

struct replacement {
    unsigned index;
    const char *location; /* a directory is given by its absolute path */
};

struct repair {
    const struct replacement *replacements;
    size_t count;
    bool full;          /* find and prove as a full check does, at its cost in download */
    bool discard_forks; /* give up every other history that the backends hold, and remove it */
};

/* These return 0 when the work was done, whatever it found. `progress` may be NULL. */
int upkeep_check(struct volume *volume, bool full, const struct progress *progress,
                 struct findings *findings, struct errmsg *why);

/* -EDOM for a replacement with a bad index or location, or one that another backend has. */
int upkeep_repair(struct volume *volume, const struct repair *repair,
                  const struct progress *progress, struct findings *findings, struct errmsg *why);

/* `*freed` is summed over the backends. */
int upkeep_compact(struct volume *volume, const struct progress *progress, uint64_t *freed,
                   struct errmsg *why);

/* The backends that have to return, or recover, before all dead space can be reclaimed. */
nodeset upkeep_awaited(struct volume *volume);

void findings_clear(struct findings *findings);
