/*
 * Which history goes on (safety rule 2). A branch is a state on the backends that no other is known
 * to descend from. There is one, unless a crash left a commit on a few backends, or a copy of the
 * backends was written to elsewhere and has come back.
 */
#pragma once

#include "fs/volume/history/graph.h"

struct branch {
    struct vertex *head;
    struct lineage lineage;
    struct stamp parent; /* of the commit that ends at `head` */
    int error;           /* of the walk from there */
    nodeset holders;     /* of the head, or of a doubtful or broken descendant */
    /*
     * These two are for a state that the volume folder has not seen, and that too many backends
     * lack for a quorum to have taken it. It comes from a crash, from a copy that was written to
     * elsewhere, or from before those backends were restored.
     */
    bool doubtful; /* it is passed over */
    bool disputed; /* it could be used, so only the user can choose between it and its ancestor */
    bool contends; /* after branches_choose: it was chosen, or could be */
};

struct branches {
    size_t count;
    struct branch *all; /* newest first */
};

/* Waits. */
void branches_find(struct volume *volume, struct graph *graph, struct branches *branches);
void branches_clear(struct branches *branches);

/*
 * Leaves one whole branch contending, and returns it. NULL if there is none, or if several contend
 * and neither a quorum nor the volume folder decides between them. A quorum does not decide against
 * a rival that may be readable, if its own branch lacks the last commit that the folder saw.
 */
struct branch *branches_choose(const struct volume *volume, const struct graph *graph,
                               struct branches *branches);

/* Whether the volume folder has seen a commit that every contender is known to lack. */
bool branches_lack_seen(const struct volume *volume, const struct branches *branches);

/*
 * Whether `other` cannot be read, and yet may be an acknowledged descendant of `chosen`. To go on
 * from `chosen` would then lose it.
 */
bool branch_is_ahead(const struct branch *other, const struct branch *chosen);

/* False if the volume folder has seen a commit that the branch is known to lack. */
bool branch_reaches_seen(const struct volume *volume, const struct branch *branch);
