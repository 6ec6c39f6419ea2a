/*
 * The key table: the master key, wrapped under each passphrase but the first, which the header has.
 * It is one file, the same on every backend. Its name is one that a release without key tables
 * accepts and leaves alone, so the format's version stays as it is.
 */
#pragma once

#include "backend/listing.h"
#include "fs/volume/format/seal.h"

struct key_slot {
    struct key_info info;
    uint8_t salt[SALT_SIZE];
    uint8_t wrapped[KEY_SIZE + SEAL_TAG_SIZE];
};

struct keytable {
    uint64_t revision; /* rises with each change; 0 if the volume has no table */
    unsigned last_number;
    unsigned count;
    struct key_slot slots[KEYS_MAX - 1];
};

enum {
    KEYTABLE_SIZE_MAX = 4096
};

void keytable_name(const uint8_t id[VOLUME_ID_SIZE], uint64_t revision, char name[NAME_SIZE]);

/* The revision in the name of one of this volume's tables; or 0. */
uint64_t keytable_parse_name(const uint8_t id[VOLUME_ID_SIZE], const char *name);

/* The lowest revision among a backend's files; or 0. */
uint64_t keytable_oldest_in(const uint8_t id[VOLUME_ID_SIZE], const struct listing *listing);

/* The same arguments always give the same bytes. */
struct blob *keytable_encode(const struct keytable *table, const struct keyring *keyring);

/* Needs no key, and so proves nothing. */
bool keytable_decode(const struct blob *file, struct keytable *table);

/* Whether `file` is `table` as the holder of the key wrote it. */
bool keytable_matches(const struct keytable *table, const struct keyring *keyring,
                      const struct blob *file);

/* Whether it has that very wrapping. */
bool keytable_holds(const struct keytable *table, const struct key_slot *slot);

/* Fills `salt` and `wrapped`, given the rest. */
int keytable_wrap(struct key_slot *slot, const struct keyring *keyring,
                  struct passphrase passphrase, struct errmsg *why);

/* Fills the master key, given the id. -EKEYREJECTED for another passphrase. */
int keytable_unwrap(const struct key_slot *slot, struct passphrase passphrase,
                    struct keyring *keyring, struct errmsg *why);
