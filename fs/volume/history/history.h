/* Rebuilds a catalog from the links that the listings of the up members show. These wait. */
#pragma once

#include "fs/volume/catalog/catalog.h"
#include "fs/volume/core/core.h"

/*
 * Loads the history that goes on (branch.h) into the volume's catalog and chain. It refuses with
 * -ESTALE to go back behind a commit that may have been acknowledged, and with -EXDEV to guess
 * between two histories. If the options settle that, `*by_request` tells.
 */
int history_choose(struct volume *volume, const struct listing listings[NODES_MAX], nodeset listed,
                   bool *by_request, struct errmsg *why);

/* The catalog as of the chain's head, apart from the volume's own. NULL if it cannot be read. */
struct catalog *history_load_head(struct volume *volume);
