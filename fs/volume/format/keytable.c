#include "fs/volume/format/keytable.h"

#include "util/bytes.h"

#include <inttypes.h>
#include <openssl/crypto.h>
#include <stdio.h>
#include <stdlib.h>

#define MAGIC "mpirfs\0k"

enum {
    MAGIC_SIZE = 8,
    HEAD_SIZE = MAGIC_SIZE + 8 + 4 + 1,
    TERMS_SIZE = 4 + 1 + 8 + 1 + SALT_SIZE,
    SLOT_SIZE = TERMS_SIZE + KEY_SIZE + SEAL_TAG_SIZE,
    CONTEXT_SIZE = MAGIC_SIZE + VOLUME_ID_SIZE + TERMS_SIZE,
    REVISION_DIGITS = 16
};

_Static_assert(HEAD_SIZE == 21 && SLOT_SIZE == 78, "the format is fixed");
_Static_assert(HEAD_SIZE + KEYS_MAX * SLOT_SIZE + MAC_SIZE <= KEYTABLE_SIZE_MAX,
               "a full table fits");

void keytable_name(const uint8_t id[VOLUME_ID_SIZE], uint64_t revision, char name[NAME_SIZE])
{
    char digits[2 * VOLUME_ID_SIZE + 1];
    hex_write(digits, id, VOLUME_ID_SIZE);
    snprintf(name, NAME_SIZE, NAME_HEADER "%s-%016" PRIx64, digits, revision);
}

uint64_t keytable_parse_name(const uint8_t id[VOLUME_ID_SIZE], const char *name)
{
    const size_t length = strlen(name);
    char canonical[NAME_SIZE];

    if (!name_starts(name, NAME_HEADER) || length < REVISION_DIGITS)
        return 0;
    const uint64_t revision = strtoull(name + length - REVISION_DIGITS, NULL, 16);
    keytable_name(id, revision, canonical);
    return strcmp(name, canonical) == 0 ? revision : 0;
}

uint64_t keytable_oldest_in(const uint8_t id[VOLUME_ID_SIZE], const struct listing *listing)
{
    uint64_t revision = 0;
    for (size_t i = 0; i < listing->count && !revision; i++)
        revision = keytable_parse_name(id, listing->files[i].name);
    return revision;
}

/* What the wrapped key is bound to. */
static void put_terms(uint8_t **at, const struct key_slot *slot)
{
    put_number(at, slot->info.number, 4);
    put_number(at, slot->info.kind, 1);
    put_number(at, (uint64_t)slot->info.made_at, 8);
    put_number(at, slot->info.kdf_cost, 1);
    put_bytes(at, slot->salt, SALT_SIZE);
}

static void put_slot(uint8_t **at, const struct key_slot *slot)
{
    put_terms(at, slot);
    put_bytes(at, slot->wrapped, sizeof slot->wrapped);
}

struct blob *keytable_encode(const struct keytable *table, const struct keyring *keyring)
{
    struct blob *file = blob_new(HEAD_SIZE + (size_t)table->count * SLOT_SIZE + MAC_SIZE);
    uint8_t *at = file->bytes;

    put_bytes(&at, MAGIC, MAGIC_SIZE);
    put_number(&at, table->revision, 8);
    put_number(&at, table->last_number, 4);
    put_number(&at, table->count, 1);
    for (unsigned i = 0; i < table->count; i++)
        put_slot(&at, &table->slots[i]);
    seal_mac(keyring, "keys", file->bytes, file->size - MAC_SIZE, at);
    return file;
}

static bool take_slot(struct reader *reader, struct key_slot *slot)
{
    struct key_info *info = &slot->info;

    info->number = take_small(reader, 4);
    const unsigned kind = take_small(reader, 1);
    info->kind = kind == KEY_RECOVERY ? KEY_RECOVERY : KEY_PASSPHRASE;
    info->made_at = (int64_t)take_number(reader, 8);
    info->kdf_cost = take_small(reader, 1);
    take_bytes(reader, slot->salt, SALT_SIZE);
    take_bytes(reader, slot->wrapped, sizeof slot->wrapped);
    return info->number > KEY_FIRST && kind == info->kind && info->kdf_cost >= KDF_COST_MIN &&
           info->kdf_cost <= KDF_COST_MAX;
}

bool keytable_decode(const struct blob *file, struct keytable *table)
{
    struct reader reader = {file->bytes, file->size, false};
    const uint8_t *magic = take_span(&reader, MAGIC_SIZE);

    *table = (struct keytable){0};
    table->revision = take_number(&reader, 8);
    table->last_number = take_small(&reader, 4);
    table->count = take_small(&reader, 1);
    bool valid = !reader.overrun && memcmp(magic, MAGIC, MAGIC_SIZE) == 0 && table->revision &&
                 table->count < KEYS_MAX;
    for (unsigned i = 0; valid && i < table->count; i++)
        valid = take_slot(&reader, &table->slots[i]);
    return valid && !reader.overrun && reader.left == MAC_SIZE;
}

bool keytable_matches(const struct keytable *table, const struct keyring *keyring,
                      const struct blob *file)
{
    struct blob *genuine = keytable_encode(table, keyring);
    const bool same =
        file->size == genuine->size && CRYPTO_memcmp(file->bytes, genuine->bytes, file->size) == 0;

    blob_drop(genuine);
    return same;
}

bool keytable_holds(const struct keytable *table, const struct key_slot *slot)
{
    uint8_t wanted[SLOT_SIZE];
    uint8_t found[SLOT_SIZE];

    put_slot(&(uint8_t *){wanted}, slot);
    for (unsigned i = 0; i < table->count; i++) {
        put_slot(&(uint8_t *){found}, &table->slots[i]);
        if (memcmp(found, wanted, SLOT_SIZE) == 0)
            return true;
    }
    return false;
}

static struct wrapping wrapping_of(const struct key_slot *slot, const struct keyring *keyring,
                                   uint8_t context[CONTEXT_SIZE])
{
    uint8_t *at = context;

    put_bytes(&at, MAGIC, MAGIC_SIZE);
    put_bytes(&at, keyring->id, VOLUME_ID_SIZE);
    put_terms(&at, slot);
    return (struct wrapping){slot->salt, slot->info.kdf_cost, context, CONTEXT_SIZE};
}

int keytable_wrap(struct key_slot *slot, const struct keyring *keyring,
                  struct passphrase passphrase, struct errmsg *why)
{
    uint8_t context[CONTEXT_SIZE];

    seal_random(slot->salt, SALT_SIZE);
    const struct wrapping wrapping = wrapping_of(slot, keyring, context);
    return seal_wrap(&wrapping, passphrase, &keyring->master, slot->wrapped, why);
}

int keytable_unwrap(const struct key_slot *slot, struct passphrase passphrase,
                    struct keyring *keyring, struct errmsg *why)
{
    uint8_t context[CONTEXT_SIZE];

    const struct wrapping wrapping = wrapping_of(slot, keyring, context);
    return seal_unwrap(&wrapping, passphrase, slot->wrapped, &keyring->master, why);
}
