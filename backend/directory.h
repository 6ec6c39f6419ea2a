/* A backend that is a directory on this machine. `serve` uses it too, on the node's machine. */
#pragma once

#include "backend/driver.h"

/*
 * Touches nothing yet. The absolute `path` is looked up again for every request, so a disk that is
 * unmounted or swapped is noticed. If `confined`, it may not pass through any link.
 */
struct driver *directory_new(const char *path, bool confined, unsigned threads);
