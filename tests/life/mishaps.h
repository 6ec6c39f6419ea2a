/*
 * What the world does to a volume. Each of these may do nothing, if the ledger cannot spare a disk.
 */
#pragma once

#include "tests/life/client.h"

/* Troubles some disks, or ends their troubles. */
void mishap_trouble(void);
void mishap_relief(void);

/* Kills disks, or restores them from a copy, or damages files on them. */
void mishap_harm(void);

/* Takes away as many disks as writing can do without. */
void mishap_outage(void);

/* Restores some disks from the newest copy or, unless the life is gentle, nearly all. */
void mishap_restore(void);

/* All but k disks alter a record so that their shares still form a codeword. */
void mishap_forgery(void);

/* Copies the disks, and may then mount the copy elsewhere and write to it. */
void mishap_backup(void);

/* Sets a trap for one of the next requests: any of the above, an error, a kill or a suspension. */
void mishap_arm(void);

/* The mount is suspended, and another client takes over before it wakes. */
void mishap_takeover(void);
