/* A recovery key: 160 random bits, as eight groups of four of Crockford's base-32 digits. */
#pragma once

#include <stdbool.h>

enum {
    RECOVERY_SIZE = 8 * 5,  /* with its dashes and a terminator */
    RECOVERY_KDF_COST = 10, /* it cannot be guessed, so it need not slow down each opening */
};

void recovery_generate(char key[RECOVERY_SIZE]);

/*
 * Reads one as it may be copied from paper: in either case, with any spaces or dashes, and with O
 * for 0, and I or L for 1. Returns whether `text` can be one, and if so gives its printed form.
 */
bool recovery_parse(const char *text, char key[RECOVERY_SIZE]);
