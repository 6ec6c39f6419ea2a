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
 * a crashed client left on a few backends is later told from a fork. All of these wait.
 */
#pragma once

#include "fs/volume/members.h"

struct claim {
    uint64_t ballot; /* a count, above 32 random bits that say whose it is; 0 before the first */
    char name[NAME_SIZE];
    nodeset held;
    bool busy; /* the turn */
    bool lost;
};

bool claim_is_held(const struct volume *volume);

/* Claims every writable backend. Fails with -EROFS, -ENOSPC or -ENOLINK short of a quorum. */
int claim_take(struct volume *volume);

/* Those of `nodes` that still have the file of `claim`, which is a copy made before writing. */
nodeset claim_confirm(struct volume *volume, const struct claim *claim, nodeset nodes);

void claim_give_up(struct volume *volume);
