/*
 * Keeps what is known of each backend's files in step with its listings, and with its coming and
 * going. The files are the segments, the chain and the reserve.
 */
#pragma once

#include "fs/volume/backends/copies.h"
#include "fs/volume/backends/members.h"

extern const struct members_observer inventory_observer;

/* Walks over every file that a backend should have, starting from 0. NULL after the last. */
struct copies *inventory_at(struct volume *volume, size_t index);

/* Updates all that an up member is known to hold, from a listing that was asked for at `tick`. */
void inventory_compare(struct volume *volume, unsigned node, const struct listing *listing,
                       uint64_t tick);

/*
 * Takes in the names with which `nodes` answered a PUT that had LIST_NAMES, and was started at
 * `tick`. Returns those that sent names, among them `wanted`.
 */
nodeset inventory_learn_names(struct volume *volume, const struct batch *batch, nodeset nodes,
                              const char *wanted, uint64_t tick);

/* survey_absent, and then judges the history of those that have come back. Only this one waits. */
void inventory_look_for_absent(struct volume *volume, bool eager);
