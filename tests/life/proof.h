/* Holds the volume to what the ledger says. A failure ends the life. */
#pragma once

#include "tests/life/client.h"

/* Reads the promised files from k of the disks that hold them, as a new client would. */
void prove_promises(void);

/* Reads every file through a mount that has just been made. */
void prove_mount(void);

/* Reads a file through the mount, where it may fail but not be wrong. */
void prove_read(struct entry *entry);

/* What a command can have looked at. */
enum depth {
    BY_LISTINGS,
    BY_CONTENTS,
};

/* If the report says healthy, proves that (safety rule 6), and returns true. Accepts NULL. */
bool prove_report(const json_t *report, enum depth depth);

/* Of the histories that a refusal names, the one that has the promised files. */
const char *prove_history(const char *refusal);
