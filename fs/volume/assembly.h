/* Puts a volume together from its parts, and takes it apart. Call these without the lock. */
#pragma once

#include "fs/volume/core/core.h"

/* With backends not yet surveyed, no key, no catalog and no threads. */
struct volume *assembly_new(struct folder *folder, const struct volume_options *options);

/* Ends its threads first. It saves nothing. */
void assembly_free(struct volume *volume);
