/*
 * One round, with all that can go wrong in it. Nothing here knows which places are wanted and which
 * are filler, so neither can its response to a fault (privacy rule 5).
 */
#pragma once

#include "fs/volume/bypass.h"
#include "pir/ladder.h"

/* Aims the view at the sound nodes, and brings the records that this mutes into `bypass`. Waits. */
void retrieve_prepare(struct volume *volume, struct view *view, struct bypass *bypass);

/*
 * Fills records[i] for each slots[i] that is not ROUND_EMPTY or lost; see round_run. Slots may be
 * muted. Waits. Returns false, with nothing filled, if the backends' health has changed: prepare,
 * and try again.
 */
bool retrieve_round(struct volume *volume, const struct view *view, const struct bypass *bypass,
                    struct shape shape, const size_t *slots, int64_t departure,
                    struct blob **records);
