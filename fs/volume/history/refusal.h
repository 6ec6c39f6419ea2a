/*
 * Why a volume's history does not open, and what to do about it. The mildest step comes first, and
 * one that gives data up says how much (safety rule 7). Each returns the error that it explains.
 */
#pragma once

#include "fs/volume/history/branch.h"

/* -EXDEV, and a description of each contender. Waits. */
int refusal_fork(struct volume *volume, struct graph *graph, const struct branches *branches,
                 struct errmsg *why);

/* -EIO. */
int refusal_unreadable(const struct graph *graph, struct errmsg *why);

/* -EBADMSG. */
int refusal_no_commit(const struct volume *volume, const struct graph *graph, struct errmsg *why);

/* What going on from the volume's catalog, which is loaded, would give up. */
void refusal_weigh_rollback(const struct volume *volume, const struct listing listings[NODES_MAX],
                            nodeset listed, struct errmsg *loss);

/* -ESTALE. A newer commit is `damaged`, perhaps as `malformed`; or else it is absent. */
int refusal_rollback(const struct volume *volume, bool damaged, bool malformed,
                     const struct errmsg *loss, struct errmsg *why);
