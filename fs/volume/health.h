/* The status of a volume from what is known of it, without asking the backends. */
#pragma once

#include "fs/volume/state.h"
#include "fs/volume/status.h"

void health_describe(struct volume *volume, struct status *status);
