/* Taking a mount out of the tree of files, as any user. None of these saves anything. */
#pragma once

#include "util/errmsg.h"

#include <stdbool.h>

/* -EBUSY if a program still uses it after a moment. With `lazy`, such programs keep it. */
int detach_mount(const char *point, bool lazy, struct errmsg *why);

/*
 * Starts a process that clears the mount at `point` if we die and leave it dead. libfuse's own
 * auto_unmount looks at the mount as root, and so cannot see that a user's is dead.
 */
int detach_after_death(const char *point, struct errmsg *why);
