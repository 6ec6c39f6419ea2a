/* What the world does to a volume. Each of these may do nothing, if the ledger cannot spare a disk.
 */
#pragma once

#include "tests/life/client.h"

/* Troubles some disks, or ends their troubles. */
void mishap_trouble(void);
void mishap_relief(void);

/* Kills disks, or restores them from a copy, or damages files on them. */
void mishap_harm(void);

/* Copies the disks, and may then mount the copy elsewhere and write to it. */
void mishap_backup(void);

/* Sets a trap for one of the next requests: any of the above, an error, a kill or a suspension. */
void mishap_arm(void);

/* The mount is suspended, and another client takes over before it wakes. */
void mishap_takeover(void);
