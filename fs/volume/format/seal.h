/* Every use of OpenSSL that involves a key. A failure inside OpenSSL aborts, as in mem.h. */
#pragma once

#include "fs/volume/format/config.h"
#include "fs/volume/format/passphrase.h"

enum {
    KEY_SIZE = 32,
    SALT_SIZE = 16,
    SEAL_TAG_SIZE = 16,
    MAC_SIZE = 32
};

struct key {
    uint8_t bytes[KEY_SIZE];
};

/* The secret of a volume. Every other key is derived from it. */
struct keyring {
    struct key master;
    uint8_t id[VOLUME_ID_SIZE];
};

void seal_random(void *bytes, size_t size);
void seal_wipe(void *bytes, size_t size);

/* scrypt with N = 2^cost, r = 8 and p = 1. -ENOMEM if this machine cannot afford it. */
int seal_stretch(const char *passphrase, size_t size, const uint8_t salt[SALT_SIZE], unsigned cost,
                 struct key *key);

/* HKDF-SHA-256. `salt` is fresh for each thing sealed, so no crash or rollback repeats a nonce. */
void seal_derive(const struct keyring *keyring, const char *purpose, const uint8_t salt[SALT_SIZE],
                 struct key *key);

/* HMAC-SHA-256 under a key that is derived for `purpose`. */
void seal_mac(const struct keyring *keyring, const char *purpose, const void *bytes, size_t size,
              uint8_t mac[MAC_SIZE]);

/* AES-256-GCM. The sealed form is `size` bytes and then the tag. Both work in place. */
struct sealing {
    const struct key *key;
    uint64_t nonce;
    const void *context; /* authenticated, but not stored */
    size_t context_size;
};

void seal(const struct sealing *sealing, const uint8_t *plain, size_t size, uint8_t *sealed);
bool unseal(const struct sealing *sealing, const uint8_t *sealed, size_t size, uint8_t *plain);

/*
 * AES-256-CTR, which encrypts and decrypts alike and authenticates nothing. It works in place. It
 * is for bytes that are changed by XOR where they lie, and that are checked in another way.
 */
void seal_stream(const struct key *key, uint64_t nonce, const uint8_t *in, size_t size,
                 uint8_t *out);

/* How a key is sealed under a passphrase. The salt is used for nothing else. */
struct wrapping {
    const uint8_t *salt;
    unsigned cost;
    const void *context;
    size_t context_size;
};

/* Both can fail with -ENOMEM, and the second with -EKEYREJECTED. */
int seal_wrap(const struct wrapping *wrapping, struct passphrase passphrase, const struct key *key,
              uint8_t wrapped[KEY_SIZE + SEAL_TAG_SIZE], struct errmsg *why);
int seal_unwrap(const struct wrapping *wrapping, struct passphrase passphrase,
                const uint8_t wrapped[KEY_SIZE + SEAL_TAG_SIZE], struct key *key,
                struct errmsg *why);
