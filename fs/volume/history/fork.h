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

#include "fs/volume/core/core.h"

/* These two need no lock. */
struct forks *forks_new(void);
void forks_free(struct forks *forks);

/* Each of members_diverged is in one of these three sets. */
nodeset fork_unjudged(const struct volume *volume); /* its commits are still to be read */
nodeset fork_pending(const struct volume *volume);  /* one commit on top of ours: soon a leftover */
nodeset fork_certain(const struct volume *volume);

/* Those that have leftovers, and so must keep the claim that shows them to be such. */
nodeset fork_littered(const struct volume *volume);

/* Those whose fork is given up, though no commit says so yet. */
nodeset fork_discarded(const struct volume *volume);

/* The name of a diverged backend's newest strange link. */
const char *fork_newest_link(const struct volume *volume, unsigned index);

/* For a volume with no key, which can judge nothing itself. */
void fork_presume(struct volume *volume, unsigned index, bool certain, const char *reason);

/* Sorts an up member by its listing. Does not wait. */
void fork_compare(struct volume *volume, unsigned index, const struct listing *listing);

/*
 * A blank backend has no commit, but may once have been part of a quorum. If the others are too few
 * to rule one out, a commit that none of them has may have been acknowledged. This then sees to it
 * that such a commit returns as a fork, and not as a leftover. fork_compare calls it once the
 * volume has started.
 */
void fork_guard_against_blanks(struct volume *volume);

void fork_forget(struct volume *volume, nodeset nodes);

/* After the first commit under a ballot, which may have turned pending commits into leftovers. */
void fork_reconsider(struct volume *volume);

/* Reads the commits of the unjudged backends, and describes each fork. Waits. */
void fork_judge(struct volume *volume);

/* Gives up every fork that the backends show now, from the next commit on. Waits. */
void fork_discard(struct volume *volume);
