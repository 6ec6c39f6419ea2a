/* Giving backends new locations. */
#pragma once

#include "fs/volume/core/core.h"
#include "fs/volume/upkeep/upkeep.h"

/*
 * Checks all the replacements before it makes any. Then it makes missing directories, saves the
 * configuration and moves the members. It writes nothing into them, nor at the old locations.
 * Waits.
 */
int replace_backends(struct volume *volume, const struct replacement *replacements, size_t count,
                     struct errmsg *why);
