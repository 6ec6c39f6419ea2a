/* The list after `mount -o`, as a person, mount(8) or systemd writes it. */
#pragma once

#include "fs/cli/options.h"

/* A backslash keeps a comma inside a value. A later option overrides an earlier. -EDOM if bad. */
int mount_options_parse(const char *list, struct options *options, struct errmsg *why);

/* The list for libfuse. The caller frees it. */
char *mount_options_for_fuse(const struct options *options) __attribute__((returns_nonnull));
