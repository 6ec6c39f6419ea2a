#include "fs/volume/format/commit_file.h"

#include "util/bytes.h"
#include "util/mem.h"

#include <inttypes.h>
#include <openssl/crypto.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    NAME_TAG_SIZE = 8,
    FIELDS_SIZE = 21,
    LINEAGE_FIELD_SIZE = 4,
    OVERHEAD = SALT_SIZE + SEAL_TAG_SIZE,
};

static size_t write_untagged(const char *prefix, struct stamp stamp, char name[NAME_SIZE])
{
    return (size_t)snprintf(name, NAME_SIZE, "%s%016" PRIx64 "-%016" PRIx64 "-", prefix,
                            stamp.ballot, stamp.sequence);
}

void stamp_name(const struct keyring *keyring, const char *prefix, struct stamp stamp,
                char name[NAME_SIZE])
{
    uint8_t mac[MAC_SIZE];
    size_t length = write_untagged(prefix, stamp, name);
    seal_mac(keyring, "name", name, length, mac);
    hex_write(name + length, mac, NAME_TAG_SIZE);
}

bool stamp_parse_name(const struct keyring *keyring, const char *prefix, const char *name,
                      struct stamp *stamp)
{
    char expected[NAME_SIZE];
    size_t length = write_untagged(prefix, (struct stamp){0}, expected);

    if (!name_starts(name, prefix) || strlen(name) != length + (size_t)2 * NAME_TAG_SIZE)
        return false;
    stamp->ballot = strtoull(name + strlen(prefix), NULL, 16);
    stamp->sequence = strtoull(name + strlen(prefix) + 17, NULL, 16);
    if (keyring)
        stamp_name(keyring, prefix, *stamp, expected);
    else
        write_untagged(prefix, *stamp, expected);
    return CRYPTO_memcmp(name, expected, strlen(expected)) == 0;
}

struct commit_file_id commit_file_id(const char *name)
{
    const char *dash = strrchr(name, '-');
    struct commit_file_id id;

    snprintf(id.text, sizeof id.text, "%s", dash ? dash + 1 : "");
    return id;
}

static struct sealing sealing_of(const struct keyring *keyring, struct stamp stamp,
                                 const struct blob *file, struct key *key, char name[NAME_SIZE])
{
    stamp_name(keyring, NAME_COMMIT, stamp, name);
    seal_derive(keyring, "commit", file->bytes, key);
    return (struct sealing){key, 0, name, strlen(name)};
}

struct blob *commit_file_encode(const struct keyring *keyring, const struct commit_file *link)
{
    const size_t trailer = link->lineage ? LINEAGE_FIELD_SIZE + link->lineage_size : 0;
    struct blob *file =
        blob_new(ceil_div(OVERHEAD + FIELDS_SIZE + link->size + trailer, COMMIT_FILE_PADDING) *
                 COMMIT_FILE_PADDING);
    uint8_t *plain = file->bytes + SALT_SIZE;
    uint8_t *at = plain;
    char name[NAME_SIZE];
    struct key key;

    seal_random(file->bytes, SALT_SIZE);
    put_number(&at, link->parent.ballot, 8);
    put_number(&at, link->parent.sequence, 8);
    put_number(&at, link->flags, 1);
    put_number(&at, link->size, 4);
    put_bytes(&at, link->payload, link->size);
    if (link->lineage) {
        put_number(&at, link->lineage_size, LINEAGE_FIELD_SIZE);
        put_bytes(&at, link->lineage, link->lineage_size);
    }
    memset(at, 0, (size_t)(file->bytes + file->size - at));

    struct sealing sealing = sealing_of(keyring, link->stamp, file, &key, name);
    seal(&sealing, plain, file->size - OVERHEAD, plain);
    seal_wipe(&key, sizeof key);
    return file;
}

bool commit_file_parse(const uint8_t *plain, size_t size, struct stamp stamp,
                       struct commit_file *link)
{
    struct reader reader = {plain, size, false};

    link->stamp = stamp;
    link->parent.ballot = take_number(&reader, 8);
    link->parent.sequence = take_number(&reader, 8);
    link->flags = take_small(&reader, 1);
    link->size = take_small(&reader, 4);
    link->payload = take_span(&reader, link->size);
    /* The lineage lies in the padding, which a release that knows of none fills with zeros. */
    link->lineage_size =
        reader.left >= LINEAGE_FIELD_SIZE ? take_small(&reader, LINEAGE_FIELD_SIZE) : 0;
    link->lineage = link->lineage_size ? take_span(&reader, link->lineage_size) : NULL;
    return !reader.overrun &&
           link->flags <= (COMMIT_FILE_SNAPSHOT | COMMIT_FILE_FIRST | COMMIT_FILE_LAST) &&
           stamp_compare(link->parent, stamp) < 0;
}

struct blob *commit_file_decode(const struct keyring *keyring, struct stamp stamp,
                                const struct blob *file, struct commit_file *link)
{
    char name[NAME_SIZE];
    struct key key;

    if (file->size < OVERHEAD)
        return NULL;
    struct blob *plain = blob_new(file->size - OVERHEAD);
    struct sealing sealing = sealing_of(keyring, stamp, file, &key, name);
    bool valid = unseal(&sealing, file->bytes + SALT_SIZE, plain->size, plain->bytes) &&
                 commit_file_parse(plain->bytes, plain->size, stamp, link);
    seal_wipe(&key, sizeof key);
    if (valid)
        return plain;
    blob_drop(plain);
    return NULL;
}
