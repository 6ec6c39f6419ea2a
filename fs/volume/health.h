/* The status of a volume from what is known of it, without asking the backends. */
#pragma once

#include "fs/volume/state.h"

void health_describe(struct volume *volume, struct status *status);
