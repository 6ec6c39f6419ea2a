#include "fs/volume/format/header.h"

#include "util/bytes.h"

#include <inttypes.h>
#include <isa-l/crc.h>
#include <openssl/crypto.h>
#include <stdio.h>

#define MAGIC "mpirfs\0h"

enum {
    MAGIC_SIZE = 8,
    COMMON_SIZE = MAGIC_SIZE + 4 + VOLUME_ID_SIZE + 6 + 4 + 4 + 1 + SALT_SIZE,
    SHARED_SIZE = COMMON_SIZE + KEY_SIZE + SEAL_TAG_SIZE,
    SIGNED_SIZE = SHARED_SIZE + 1,
    CHECKED_SIZE = SIGNED_SIZE + MAC_SIZE,
};

_Static_assert(CHECKED_SIZE + 4 == HEADER_SIZE, "the format is fixed");

void header_name(const struct header_label *label, char name[NAME_SIZE])
{
    char id[2 * VOLUME_ID_SIZE + 1];
    hex_write(id, label->id, VOLUME_ID_SIZE);
    snprintf(name, NAME_SIZE, NAME_HEADER "%s-%02x-%08" PRIx32, id, label->index,
             label->generation);
}

bool header_parse_name(const char *name, struct header_label *label)
{
    enum {
        ID_AT = sizeof NAME_HEADER - 1,
        INDEX_AT = ID_AT + 33,
        GENERATION_AT = INDEX_AT + 3
    };
    char canonical[NAME_SIZE];
    uint8_t index = 0;
    uint8_t generation[4];

    if (!name_starts(name, NAME_HEADER) || strlen(name) != GENERATION_AT + 8 ||
        !hex_read(name + ID_AT, label->id, VOLUME_ID_SIZE) ||
        !hex_read(name + INDEX_AT, &index, 1) ||
        !hex_read(name + GENERATION_AT, generation, sizeof generation))
        return false;
    label->index = index;
    label->generation = 0;
    for (size_t i = 0; i < sizeof generation; i++)
        label->generation = label->generation << 8 | generation[i];
    header_name(label, canonical);
    return strcmp(name, canonical) == 0;
}

/* What all backends' headers share, and the wrapped key is bound to. */
static void put_common(uint8_t **at, const struct header *header)
{
    const struct scheme *scheme = &header->scheme;
    put_bytes(at, MAGIC, MAGIC_SIZE);
    put_number(at, FORMAT_VERSION, 4);
    put_bytes(at, header->label.id, VOLUME_ID_SIZE);
    put_number(at, scheme->code.kind, 1);
    put_number(at, scheme->code.n, 1);
    put_number(at, scheme->code.k, 1);
    put_number(at, scheme->code.r, 1);
    put_number(at, scheme->p, 1);
    put_number(at, scheme->collusion, 1);
    put_number(at, scheme->symbol, 4);
    put_number(at, header->label.generation, 4);
    put_number(at, header->kdf_cost, 1);
    put_bytes(at, header->salt, SALT_SIZE);
}

static struct wrapping wrapping_of(const struct header *header, uint8_t common[COMMON_SIZE])
{
    put_common(&(uint8_t *){common}, header);
    return (struct wrapping){header->salt, header->kdf_cost, common, COMMON_SIZE};
}

int header_wrap(struct header *header, const struct keyring *keyring, struct passphrase passphrase,
                struct errmsg *why)
{
    uint8_t common[COMMON_SIZE];

    seal_random(header->salt, SALT_SIZE);
    const struct wrapping wrapping = wrapping_of(header, common);
    return seal_wrap(&wrapping, passphrase, &keyring->master, header->wrapped, why);
}

int header_unwrap(const struct header *header, struct passphrase passphrase,
                  struct keyring *keyring, struct errmsg *why)
{
    uint8_t common[COMMON_SIZE];
    const struct wrapping wrapping = wrapping_of(header, common);

    memcpy(keyring->id, header->label.id, VOLUME_ID_SIZE);
    if (header_is_vacant(header))
        return errmsg_set(why, -EKEYREJECTED, "wrong passphrase");
    return seal_unwrap(&wrapping, passphrase, header->wrapped, &keyring->master, why);
}

void header_vacate(struct header *header)
{
    seal_random(header->salt, SALT_SIZE);
    memset(header->wrapped, 0, sizeof header->wrapped);
}

bool header_is_vacant(const struct header *header)
{
    static const uint8_t zeros[sizeof header->wrapped];
    return memcmp(header->wrapped, zeros, sizeof zeros) == 0;
}

static uint32_t checksum(const uint8_t *file)
{
    return ~crc32_iscsi((uint8_t *)file, CHECKED_SIZE, UINT32_MAX);
}

struct blob *header_encode(const struct header *header, unsigned index,
                           const struct keyring *keyring)
{
    struct blob *file = blob_new(HEADER_SIZE);
    uint8_t *at = file->bytes;

    put_common(&at, header);
    put_bytes(&at, header->wrapped, sizeof header->wrapped);
    put_number(&at, index, 1);
    seal_mac(keyring, "header", file->bytes, SIGNED_SIZE, at);
    at += MAC_SIZE;
    put_number(&at, checksum(file->bytes), 4);
    return file;
}

static bool take_scheme(struct reader *reader, struct scheme *scheme)
{
    unsigned fields[6];
    for (size_t i = 0; i < 6; i++) {
        fields[i] = take_small(reader, 1);
        if (!fields[i])
            return false;
    }
    struct scheme_wish prefetch = {
        (enum code_kind)fields[0], fields[1], fields[2], fields[3], fields[4], fields[5]};
    return fields[0] <= CODE_RS && scheme_choose(scheme, &prefetch, NULL) == 0 &&
           scheme->symbol == take_small(reader, 4);
}

int header_decode(const struct blob *file, struct header *header, struct errmsg *why)
{
    struct reader reader = {file->bytes, file->size, false};
    const uint8_t *magic = take_span(&reader, MAGIC_SIZE);
    uint32_t version = take_small(&reader, 4);

    *header = (struct header){0};
    bool valid = !reader.overrun && memcmp(magic, MAGIC, MAGIC_SIZE) == 0;
    if (valid && version > FORMAT_VERSION)
        return errmsg_set(why, -EPROTONOSUPPORT,
                          "the volume has format version %" PRIu32
                          ", and this mpirfs reads up to version %d; install a newer release",
                          version, FORMAT_VERSION);

    take_bytes(&reader, header->label.id, VOLUME_ID_SIZE);
    valid = valid && version == FORMAT_VERSION && take_scheme(&reader, &header->scheme);
    header->label.generation = take_small(&reader, 4);
    header->kdf_cost = take_small(&reader, 1);
    take_bytes(&reader, header->salt, SALT_SIZE);
    take_bytes(&reader, header->wrapped, sizeof header->wrapped);
    header->label.index = take_small(&reader, 1);
    take_span(&reader, MAC_SIZE);
    if (valid && file->size == HEADER_SIZE && take_small(&reader, 4) == checksum(file->bytes) &&
        header->kdf_cost >= KDF_COST_MIN && header->kdf_cost <= KDF_COST_MAX &&
        header->label.index < header->scheme.code.n)
        return 0;
    return errmsg_set(why, -EBADMSG, "its header is damaged");
}

static uint8_t commonest_byte(struct blob *const *files, size_t count, size_t offset)
{
    size_t votes[UINT8_MAX + 1] = {0};
    uint8_t best = 0;

    for (size_t i = 0; i < count; i++) {
        if (files[i]->size != HEADER_SIZE)
            continue;
        const uint8_t byte = files[i]->bytes[offset];
        votes[byte]++;
        best = votes[byte] > votes[best] ? byte : best;
    }
    return best;
}

struct blob *header_by_vote(struct blob *const *files, size_t count, struct header *header)
{
    struct blob *mended = blob_new(HEADER_SIZE);

    for (size_t offset = 0; offset < SHARED_SIZE; offset++)
        mended->bytes[offset] = commonest_byte(files, count, offset);
    for (size_t i = 0; i < count; i++) {
        if (files[i]->size != HEADER_SIZE)
            continue;
        memcpy(mended->bytes + SHARED_SIZE, files[i]->bytes + SHARED_SIZE,
               HEADER_SIZE - SHARED_SIZE);
        if (header_decode(mended, header, NULL) == 0)
            return mended;
    }
    blob_drop(mended);
    return NULL;
}

bool header_is_authentic(const struct blob *file, const struct keyring *keyring)
{
    uint8_t mac[MAC_SIZE];
    if (file->size != HEADER_SIZE)
        return false;
    seal_mac(keyring, "header", file->bytes, SIGNED_SIZE, mac);
    return CRYPTO_memcmp(mac, file->bytes + SIGNED_SIZE, MAC_SIZE) == 0;
}
