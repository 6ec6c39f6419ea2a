/*
 * The key tables that the backends hold, and which of them counts.
 *
 * A change writes the new table to a quorum before it removes the old one anywhere. So a table is
 * superseded once some backend has only a newer one, and until then both open the volume. That is
 * the rule for headers too.
 *
 * If too few backends have the newer table for a quorum, either some were restored from a backup,
 * or the table comes from a clone of the volume in which someone changed the keys. The newer one
 * counts if the volume folder saw it on a quorum. Otherwise it is a rival: both open the volume,
 * and neither is changed until the user has chosen.
 */
#pragma once

#include "fs/volume/core/handle.h"
#include "fs/volume/format/folder_notes.h"
#include "fs/volume/format/keytable.h"

/* What an open volume knows of its passphrases. */
struct keys {
    struct keytable table;      /* the one that counts */
    struct keytable rival;      /* the last that a survey found */
    struct keys_note noted;     /* by the volume folder */
    unsigned last_number;       /* the highest in any authentic table, or noted */
    bool all_unsound;           /* backends list tables, and none is sound */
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

/* Reads the table that counts from the members that are up. Returns whether any has it. Waits. */
bool keycopies_is_held(struct volume *volume);

/* -EBADMSG or -EIO, with the reason, if not one copy could be decoded. */
int keycopies_check_any(const struct keycopies *copies, struct errmsg *why);

/* The members that are up and have a rival table. */
nodeset keycopies_rivals(const struct volume *volume);

/* Whether tables compete or the newest is lost. If so, says what to do. */
bool keycopies_are_in_doubt(const struct volume *volume, struct errmsg *why);

/* Has the volume folder note the present header and table, which a quorum must hold. */
void keycopies_note(struct volume *volume);

/* For a volume that has just been opened: notes its keys if a quorum holds them, or warns. */
void keycopies_review(struct volume *volume);

/*
 * Writes the table that counts, if there is one, to those of `nodes` that have no rival. Returns
 * those that have it. Waits.
 */
nodeset keycopies_write(struct volume *volume, nodeset nodes);
