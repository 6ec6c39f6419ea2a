/* What opens a volume. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* scrypt's log2 N. */
enum {
    KDF_COST_MIN = 1,
    KDF_COST_DEFAULT = 17,
    KDF_COST_MAX = 22
};

struct passphrase {
    const char *bytes;
    size_t size;
    const struct passphrase *otherwise; /* another spelling, which is never wrapped; or NULL */
};

enum {
    KEYS_MAX = 16,
    KEY_FIRST = 1 /* the number of the one that `init` made. No number is used twice */
};

/* The values are the format's. */
enum key_kind {
    KEY_PASSPHRASE = 1,
    KEY_RECOVERY = 2
};

struct key_info {
    unsigned number;
    enum key_kind kind;
    unsigned kdf_cost;
    int64_t made_at; /* seconds since 1970, or 0 if unknown */
};
