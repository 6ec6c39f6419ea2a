/* The far end of an ssh backend: a directory, served over two descriptors. */
#pragma once

#include "util/errmsg.h"

#include <stddef.h>

/*
 * Serves until the input ends, or no byte moves for so long that the client must be gone. If there
 * are any `roots`, only directories inside them can be reached. `output` is made non-blocking. The
 * caller ignores SIGPIPE.
 */
int serve(int input, int output, char *const *roots, size_t root_count, struct errmsg *why);
