/* Checking and copying the files of the chain. These wait, and the caller has the commit turn. */
#pragma once

#include "fs/volume/core/core.h"

/*
 * Copies links, in order, to those of `nodes` that lack them. If it cannot, a snapshot is needed.
 */
void chain_spread(struct volume *volume, nodeset nodes);

/* Has every backend hash its links, and notes the wrong ones. */
void chain_verify(struct volume *volume);
