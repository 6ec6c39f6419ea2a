/* The status of a volume that is not open. */
#pragma once

#include "fs/volume/upkeep/status.h"

/* What the backends' listings show with no key and no lock. It finds no bit rot. */
void keyless_status(struct folder *folder, const struct volume_options *options,
                    struct status *status);
