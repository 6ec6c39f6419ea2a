/* Removing files from the backends. These wait, and need the commit turn. */
#pragma once

#include "fs/volume/state.h"

/* After a successful commit: removes whatever neither it nor the log needs. */
void sweep_run(struct volume *volume);

/* The same, for a chain whose head is not our catalog: it spares what `committed` names too. */
void sweep_sparing(struct volume *volume, struct catalog *committed);
