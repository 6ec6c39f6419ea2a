/* Rebuilds a catalog from the links that the listings of the up members show. These wait. */
#pragma once

#include "fs/volume/state.h"

/*
 * Loads the newest whole commit into the volume's catalog and chain. It refuses with -ESTALE to go
 * back behind one that may have been acknowledged, unless the options accept that; then
 * `*rolled_back` tells.
 */
int replay_newest(struct volume *volume, const struct listing listings[NODES_MAX],
                  bool *rolled_back, struct why *why);

/* The catalog as of the chain's head, apart from the volume's own. NULL if it cannot be read. */
struct catalog *replay_head(struct volume *volume);
