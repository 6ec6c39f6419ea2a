/* Removing files from the backends. These wait, and need the commit turn. */
#pragma once

#include "fs/volume/catalog/catalog.h"
#include "fs/volume/core/core.h"

/*
 * After a successful commit: removes what neither it nor the log needs, from each backend that has
 * what replaces it. `committed` is NULL, or what that commit holds if it is not our catalog.
 * Segments from number `first_uncommitted` on are in no commit.
 */
void sweep_run(struct volume *volume, struct catalog *committed, uint64_t first_uncommitted);

/* Whether that would remove anything. */
bool sweep_would_free(struct volume *volume, struct catalog *committed, uint64_t first_uncommitted);
