/*
 * The passphrases of an open volume. All open the same master key.
 *
 * A change needs a write quorum. If it fails or is cut short, whatever opened the volume before and
 * was not being removed still does. `*missed` receives the backends that keep the earlier state
 * until they are repaired. The caller makes one change at a time, since these let go of the
 * volume's lock while they wait. Other processes are kept out by the locks that volume_open takes.
 */
#pragma once

#include "codec/nodeset.h"
#include "fs/volume/core/handle.h"

struct key_list {
    unsigned count;
    struct key_info keys[KEYS_MAX];
    unsigned opened; /* the number of the one that opened the volume */
};

void keys_list(struct volume *volume, struct key_list *list);

/*
 * Takes the kind and the cost from `info`, and fills in the rest. A cost of 0 is that of the
 * volume's passphrases. -EEXIST if any spelling of the passphrase opens the volume already.
 */
int keys_add(struct volume *volume, struct passphrase passphrase, struct key_info *info,
             nodeset *missed, struct errmsg *why);

/* Replaces the one that opened the volume. A `kdf_cost` of 0 keeps a passphrase's. */
int keys_replace(struct volume *volume, struct passphrase passphrase, unsigned kdf_cost,
                 nodeset *missed, struct errmsg *why);

/* -EDOM if there is no such number, and -EPERM for the last. */
int keys_remove(struct volume *volume, unsigned number, nodeset *missed, struct errmsg *why);

/*
 * For fs/volume alone, with the lock held. Writes the table that counts again, above any rival (see
 * keycopies.h). Keys that only a rival has are lost. Waits.
 */
int keys_discard_rivals(struct volume *volume, struct errmsg *why);
