/*
 * One passphrase, as different keyboards and systems write it. A key is always wrapped under the
 * very bytes that were given, so what opened a volume once always will. Other spellings are only
 * tried after those.
 */
#pragma once

#include "fs/cli/passphrase.h"

enum {
    SPELLINGS_MAX = 8
};

/* Wipe it after use. */
struct spellings {
    size_t count;
    struct secret texts[SPELLINGS_MAX];
    struct passphrase chain[SPELLINGS_MAX];
};

/*
 * The bytes as given; then as a recovery key; then composed, decomposed and with plain forms for
 * wide letters and odd spaces (NFC, NFD, NFKC); then from or to Latin-1. None comes twice. The
 * result points into `spellings`.
 */
struct passphrase spellings_of(const struct secret *secret, struct spellings *spellings);

/* What a person may not see in a passphrase, as a clause; or NULL. */
const char *spelling_oddity(const struct secret *secret);

/* Whether a search would soon find it, by its length and variety alone. */
bool spelling_is_weak(const struct secret *secret);
