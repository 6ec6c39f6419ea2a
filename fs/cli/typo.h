/* Guessing what was meant by a mistyped word. */
#pragma once

#include <stddef.h>

/* A search for what a mistyped word was meant to be. Zero but for `typed` at first. */
struct typo_guess {
    const char *typed;
    const char *best; /* NULL while no candidate is close */
    size_t distance;
};

void typo_consider(struct typo_guess *guess, const char *candidate);
