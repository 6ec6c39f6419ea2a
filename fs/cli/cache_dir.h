/* The folder on the client's disk in which a volume keeps what it has read. */
#pragma once

#include "fs/volume/core/options.h"
#include "fs/volume/format/folder.h"

/*
 * Finds it, and makes it if need be. If it cannot be used, `*path` is NULL, with a warning if the
 * user has asked for anything to be kept. It is an error only if a backend could watch it. The
 * caller frees `*path`.
 */
int cache_dir_prepare(const struct folder *folder, const struct volume_options *options,
                      char **path, struct errmsg *why);
