/*
 * Acknowledging only what is held (safety rule 1). Backends can fail between taking a segment and
 * the commit that names it, and between that commit and the fsync that asks for it. These wait.
 */
#pragma once

#include "fs/volume/core/core.h"

/* Whether the chain has to be written again, in whole or in part, to be on a quorum. */
bool durable_chain_is_short(const struct volume *volume);

/* Does that. Fails with -ENOSPC or -EIO. */
int durable_mend_chain(struct volume *volume, struct errmsg *why);

/* Commits, and sees to it that a quorum holds all that users have changed since the last sync. */
int durable_sync(struct volume *volume, struct errmsg *why);
