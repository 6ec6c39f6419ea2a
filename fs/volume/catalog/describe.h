/*
 * Words for a state of the volume, so that a user knows what a choice keeps and what it gives up.
 */
#pragma once

#include "fs/volume/catalog/catalog.h"

#include <time.h>

struct phrase {
    char text[256];
};

/* "2026-01-31 12:00:00 +0100" */
struct phrase describe_time(time_t time);

/* When anything in it was last changed, by the clock of the client that did so. */
time_t describe_last_change(struct catalog *catalog);

/* "was last changed ..., and has 2 files (5.0 MiB) of its own; what the two share ..." */
struct phrase describe_difference(struct catalog *catalog, struct catalog *other);
