/* Temporary directories, and plain access to the files in them. Any failure aborts. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* A new directory under $TMPDIR, with no link in its path. */
char *sandbox_new(void);

/* Removes it with all that it holds, and frees the path. */
void sandbox_free(char *path);

/* Removes all that it holds. */
void sandbox_empty(const char *path);

/* "DIRECTORY/NAME", valid until this thread has asked for eight more. */
const char *sandbox_path(const char *directory, const char *name);

void sandbox_write(const char *directory, const char *name, const void *bytes, size_t size);
void sandbox_flip(const char *directory, const char *name, size_t offset);
bool sandbox_has(const char *directory, const char *name);
