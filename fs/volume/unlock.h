/* From a passphrase to the key, and the upkeep of the headers that hold it. These wait. */
#pragma once

#include "fs/volume/state.h"

/* Sets the keyring and the header, given the listings of the members that are up. */
int unlock_volume(struct volume *volume, const struct listing listings[NODES_MAX],
                  struct passphrase passphrase, struct why *why);

/*
 * Writes the present header to `nodes`, which need not be up, and returns those that took it.
 * Nothing is removed.
 */
nodeset unlock_write_headers(struct volume *volume, nodeset nodes);

/* Removes the older generations from `nodes`, which have the present one. Returns who is rid. */
nodeset unlock_remove_headers(struct volume *volume, nodeset nodes);
