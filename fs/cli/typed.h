/*
 * Locations as people type and paste them. A slip that location_parse would take for the name of a
 * new directory would put a share where nobody looks for it. Locations in a volume's configuration
 * are not held to this.
 */
#pragma once

#include "util/errmsg.h"

/* location_parse, and -EDOM for a likely slip. A local directory that exists is never one. */
int typed_check_location(const char *text, struct errmsg *why);
