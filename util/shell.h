/* Text that a shell is to take literally. */
#pragma once

/*
 * Quotes a word only if need be. The result starts with no "-" and has no bare "=", so it can pass
 * neither for an option nor for an assignment. The caller frees it.
 */
char *shell_quote(const char *word) __attribute__((returns_nonnull));
