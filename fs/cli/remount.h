/* `mount -o remount`: a change of the kernel's flags under a mount that goes on. */
#pragma once

#include "fs/cli/options.h"

/* `point` is resolved. Going read-only returns once everything is saved. */
int remount_run(const struct options *options, const char *point, struct errmsg *why);
