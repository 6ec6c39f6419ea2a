/* Which files have data in records that are beyond repair. */
#pragma once

#include "fs/volume/core/core.h"
#include "fs/volume/upkeep/upkeep.h"

/* Fills the counts of what is lost, and the paths. Does not wait. */
void lost_files_list(struct volume *volume, struct findings *findings);
