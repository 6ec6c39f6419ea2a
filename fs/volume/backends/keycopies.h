/*
 * The key tables that the backends hold, and which of them counts.
 *
 * A change writes the new table to a quorum before it removes the old one anywhere. So a table is
 * superseded once some backend has only a newer one, and until then both open the volume. That is
 * the rule for headers too.
 */
#pragma once

#include "fs/volume/core/handle.h"
#include "fs/volume/format/keytable.h"

/* What an open volume knows of its passphrases. */
struct keys {
    struct keytable table;      /* the one that counts */
    unsigned opened;            /* the number of the passphrase that was given */
    uint64_t newest;            /* revision of any authentic table */
    uint32_t newest_generation; /* of any authentic header */
    bool first_is_leaving;      /* its removal was cut short, and may yet turn out to be done */
    nodeset unread;             /* these list a newer table, which could not be read */
};

struct keycopies;

/*
 * Fetches them from the members that are up. For use before other threads run: it keeps the lock.
 */
struct keycopies *keycopies_fetch(struct volume *volume, const struct listing listings[NODES_MAX]);
void keycopies_free(struct keycopies *copies);

/* Sets the volume's keyring from a slot that is not superseded, and its keys. Or -EKEYREJECTED. */
int keycopies_unlock(struct volume *volume, const struct keycopies *copies,
                     struct passphrase passphrase, struct errmsg *why);

/* Sets the keys of a volume that its header has unlocked. */
void keycopies_adopt(struct volume *volume, const struct keycopies *copies);

/* Writes the table that counts, if there is one, to `nodes`. Returns those that have it. Waits. */
nodeset keycopies_write(struct volume *volume, nodeset nodes);
