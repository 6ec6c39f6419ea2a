/*
 * Keeps two clients from both writing, with no help from locks.
 *
 * To claim a backend, a client puts its claim file there, removes any other, and only then looks
 * for commits newer than its own. A commit counts on a backend only if the claim is still there
 * after the link is. Any two quorums share a backend, so of two rivals either the first sees its
 * claim gone, or the second sees the first's commit. A backend with a rival's commit has diverged
 * (fork.h) and cannot be claimed, so the second finds no quorum, and then stops for good.
 *
 * The ballot in a claim exceeds that of every other claim that was seen. That is how a commit which
 * a crashed client left on a few backends is later told from a fork.
 */
#pragma once

#include "fs/volume/core/core.h"

struct claim_file {
    uint64_t ballot; /* see stamp.h; 0 before the first */
    char name[NAME_SIZE];
};

/* These two need no lock. */
struct claim *claim_new(void);
void claim_free(struct claim *claim);

/* As it is now: a rival may make us raise the ballot during any wait. */
struct claim_file claim_file(const struct volume *volume);

/* The backends that have it, and whether they are a quorum. */
nodeset claim_holders(const struct volume *volume);
bool claim_is_held(const struct volume *volume);

/* Those backends will have to be claimed again. */
void claim_forget(struct volume *volume, nodeset nodes);

/* The rest wait. */

/* Claims every writable backend. Fails with -EROFS, -ENOSPC or -ENOLINK short of a quorum. */
int claim_take(struct volume *volume);

/* Those of `nodes` that still have the file of `claim`, which is a copy made before writing. */
nodeset claim_confirm(struct volume *volume, const struct claim_file *file, nodeset nodes);

/* Only after a commit that has succeeded: beside the remains of a failed one, it has to stay. */
void claim_give_up(struct volume *volume);
