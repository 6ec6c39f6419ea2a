/* Chooses the nodes and the way for one round, and gets around what they have damaged. */
#pragma once

#include "fs/volume/read/bypass.h"
#include "fs/volume/read/way.h"

/* How many of these nodes a round would query: all, or none if it would stream shares. */
unsigned retrieve_scanners(const struct volume *volume, nodeset live);

/* Whether k of them are directories on local disks, so that their whole shares are cheap to read.
 */
bool retrieve_is_near(const struct volume *volume, nodeset live);

/*
 * Aims the slot map at the sound nodes, and brings the records that this mutes into `bypass`.
 * Waits.
 */
void retrieve_prepare(struct volume *volume, struct slot_map *map, struct bypass *bypass,
                      struct counters *counters);

/*
 * Carries out an order, whose slots may be muted. Waits. Returns false, with nothing received, if
 * the backends' health has changed: prepare, and try again.
 */
bool retrieve_round(struct volume *volume, const struct order *order, const struct bypass *bypass);
