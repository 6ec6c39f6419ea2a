/*
 * Backends that hold commits from outside the volume's history (safety rule 2).
 *
 * Such a backend has diverged. It is still read from, since a share is the same in any history, but
 * nothing is written to it or removed from it, and it counts towards no quorum. That also keeps
 * two writers apart: a rival's commit is on a quorum, and what is left is none.
 *
 * It comes back into use when its strange commits are given up by the user, or prove to be
 * leftovers: parts of a commit, or a single commit that a crash kept from reaching a quorum.
 */
#pragma once

#include "fs/volume/lineage.h"
#include "fs/volume/members.h"

/* The first four are sets of backends that are up. */
struct forks {
    nodeset diverged;
    nodeset unjudged; /* diverged, and their commits are still to be read */
    nodeset pending;  /* diverged by one commit on top of ours: a leftover, once we commit */
    nodeset littered; /* have leftovers, and so must keep the claim that shows them to be such */
    struct stamps leftovers;
    bool judging; /* a turn */
};

/* Sorts an up member by its listing. Does not wait. */
void fork_compare(struct volume *volume, unsigned index, const struct listing *listing);

void fork_forget(struct volume *volume, nodeset nodes);

/* After the first commit under a ballot, which may have turned pending commits into leftovers. */
void fork_reconsider(struct volume *volume);

/* Reads the commits of the unjudged backends, and describes each fork. Waits. */
void fork_judge(struct volume *volume);

/* Gives up every fork that the backends show now, from the next commit on. Waits. */
void fork_discard(struct volume *volume);
