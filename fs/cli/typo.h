/* Words of a command line. */
#pragma once

#include <stddef.h>

/* A search for what a mistyped word was meant to be. Zero but for `typed` at first. */
struct word_guess {
    const char *typed;
    const char *best; /* NULL while no candidate is close */
    size_t distance;
};

void word_consider(struct word_guess *guess, const char *candidate);

/* As a shell must be given it: quoted only if need be. The caller frees it. */
char *word_quote(const char *word) __attribute__((returns_nonnull));
