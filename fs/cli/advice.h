/* What to do next about a volume. */
#pragma once

#include "fs/cli/target.h"

/*
 * A list of sentences, most urgent first, for a status or findings. The caller owns it. Each is
 * safe to follow, and one that gives data up comes after those that could keep it (safety rule 7).
 */
json_t *advice_for(const json_t *report, const struct target *target);

/* The backends that could not be asked for their data, and may still have it. */
nodeset advice_unasked(const json_t *report);
