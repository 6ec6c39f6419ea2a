/*
 * Acknowledging only what is held (safety rule 1). Backends can fail between taking a segment and
 * the commit that names it, and between that commit and the fsync that asks for it. These wait.
 */
#pragma once

#include "fs/volume/state.h"

#define DURABLE_DATA_GONE                                                                          \
    "too few backends are left of those that took some new data; bring them back, or else delete " \
    "the files that `mpirfs check` lists"

/*
 * Makes one quorum of claimed backends hold every stored segment in the range, by writing them
 * again. -ENODATA if one can be had neither from the backends nor from memory; else -ENOSPC or
 * -ENOLINK.
 */
int durable_top_up(struct volume *volume, struct segment_range range);

/* Whether the chain has to be written again, in whole or in part, to be on a quorum. */
bool durable_chain_is_short(const struct volume *volume);

/* Does that. Fails with -ENOSPC or -EIO. */
int durable_mend_chain(struct volume *volume, struct why *why);

/* Commits, and sees to it that a quorum holds all that users have changed since the last sync. */
int durable_sync(struct volume *volume, struct why *why);
