/* From a passphrase to the key, and the upkeep of the headers that hold it. These wait. */
#pragma once

#include "fs/volume/core/core.h"
#include "fs/volume/format/header.h"

/* Sets the keyring, the header and the keys, given the listings of the members that are up. */
int unlock_volume(struct volume *volume, const struct listing listings[NODES_MAX],
                  struct passphrase passphrase, struct errmsg *why);

/* Whether two listings of a backend name the same headers and key tables. Does not wait. */
bool unlock_same_files(const struct listing *a, const struct listing *b);

/* For a volume that is being made. Does not wait. */
void unlock_adopt(struct volume *volume, const struct header *header,
                  const struct keyring *keyring);

/*
 * Writes the present header and key table to `nodes`, which need not be up, and returns those that
 * took both. Nothing is removed.
 */
nodeset unlock_write_headers(struct volume *volume, nodeset nodes);

/*
 * Whether no backend that is up has a sound header, or none has a mount's key table, so that the
 * key may be only in our memory.
 */
bool unlock_is_key_gone(const struct volume *volume);

/* Brings that up to date for a mount: a write shows that a header is gone, but not a table. */
void unlock_look_for_table(struct volume *volume);

/* Whether the volume was opened by a key in the table, which may be the only one that is known. */
bool unlock_needs_table(const struct volume *volume);

/* If the key is gone, writes headers and table again, without waiting for a repair. */
void unlock_restore_key(struct volume *volume);

/* Writes damaged headers again, where that can spread no change of keys. */
void unlock_mend_headers(struct volume *volume);

/*
 * Removes older headers and key tables from `nodes`, which have the present ones. Returns the nodes
 * on which none is left.
 */
nodeset unlock_remove_headers(struct volume *volume, nodeset nodes);
