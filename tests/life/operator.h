/* Someone who reads the advice of a report, and does as it says. */
#pragma once

#include "tests/life/client.h"

/* Takes one of the next steps. Returns the report of the command that it ran, or NULL. */
json_t *operator_follow(const json_t *report);

/* Puts a new disk in a seat, if the ledger can spare the old one. Returns the report, or NULL. */
json_t *operator_replace(unsigned seat);

/* Ends every trouble, and follows the advice until the volume is healthy and takes a write. */
void operator_recover(void);
