/* An --rsh command that still works from another directory: the daemon's, or a later command's. */
#pragma once

#include "util/errmsg.h"

/*
 * Makes the program's path absolute, and those arguments that plainly name a file here. A command
 * with nothing relative stays as written. -EDOM if it cannot be split. The caller frees the result.
 */
int rsh_path_resolve(const char *command, char **anchored, struct errmsg *why);
