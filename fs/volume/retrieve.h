/*
 * One round, with all that can go wrong in it. Nothing here knows which places are wanted and which
 * are filler, so neither can its response to a fault (privacy rule 5).
 */
#pragma once

#include "fs/volume/view.h"
#include "pir/ladder.h"

/* Aims the view at the sound nodes, and pins the records that this mutes. Waits. */
void retrieve_prepare(struct volume *volume, struct view *view);

/*
 * Fills records[i] for each slots[i] that is not ROUND_EMPTY or lost; see round_run. Waits. Returns
 * false, with nothing filled, if the backends' health has changed: prepare, and try again.
 */
bool retrieve_round(struct volume *volume, const struct view *view, struct shape shape,
                    const size_t *slots, int64_t departure, struct blob **records);
