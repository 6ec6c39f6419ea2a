/* Local paths. */
#pragma once

#include "util/owner.h"

#include <stdbool.h>

/*
 * An absolute form of `path` with no links, "." or "..". Parts that do not exist yet are kept as
 * written. The caller frees it.
 */
char *path_resolve(const char *path) __attribute__((returns_nonnull));

/* Absolute and tidy, but with its links intact, so that it follows them when they change. */
char *path_absolute(const char *path) __attribute__((returns_nonnull));

/* Whether resolved `path` is `root` or lies below it. */
bool path_within(const char *path, const char *root);

enum {
    PATH_NO_LINKS = 1
};

/* Opens an absolute directory. */
int path_open_directory(const char *path, unsigned flags);

/* Likewise, but makes its missing parts first, durably. Root makes them for `owner`. */
int path_make_directory(const char *path, unsigned flags, struct owner owner);
