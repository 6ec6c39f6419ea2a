/* The status of a volume from what is known of it, without asking the backends. */
#pragma once

#include "fs/volume/core/core.h"
#include "fs/volume/upkeep/status.h"

void health_describe(struct volume *volume, struct status *status);
