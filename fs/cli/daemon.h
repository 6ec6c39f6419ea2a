/* The process that serves a mount. */
#pragma once

#include "fs/cli/target.h"

/*
 * Opens the locked target, and serves it at the resolved `mountpoint` until it is unmounted. Wipes
 * `secret`, and clears the target, as soon as it can.
 *
 * Unless the options say foreground it forks, so no thread may exist yet, and returns twice: in the
 * parent once the mount works or has failed, and in the child at its end.
 */
int daemon_run(struct target *target, const struct options *options, const char *mountpoint,
               struct secret *secret, struct errmsg *why);
