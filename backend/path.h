/* Local paths. */
#pragma once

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
    PATH_CREATE = 1,
    PATH_NO_LINKS = 2
};

/* Opens an absolute directory. PATH_CREATE makes its missing parts durably. */
int path_open_directory(const char *path, unsigned flags);
