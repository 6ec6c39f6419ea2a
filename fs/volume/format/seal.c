#include "fs/volume/format/seal.h"

#include "util/bytes.h"
#include "util/mem.h"

#include <limits.h>
#include <openssl/evp.h>
#include <openssl/hmac.h>
#include <openssl/kdf.h>
#include <openssl/rand.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    NONCE_SIZE = 12,
    SCRYPT_R = 8
};

static void require(int result)
{
    if (result <= 0) {
        (void)fputs("mpirfs: OpenSSL failed\n", stderr);
        abort();
    }
}

static int as_int(size_t size)
{
    require(size <= INT_MAX);
    return (int)size;
}

void seal_random(void *bytes, size_t size)
{
    require(RAND_bytes(bytes, as_int(size)));
}

void seal_wipe(void *bytes, size_t size)
{
    OPENSSL_cleanse(bytes, size);
}

int seal_stretch(const char *passphrase, size_t size, const uint8_t salt[SALT_SIZE], unsigned cost,
                 struct key *key)
{
    int done = EVP_PBE_scrypt(passphrase, size, salt, SALT_SIZE, (uint64_t)1 << cost, SCRYPT_R, 1,
                              UINT64_MAX, key->bytes, KEY_SIZE);
    return done == 1 ? 0 : -ENOMEM;
}

void seal_derive(const struct keyring *keyring, const char *purpose, const uint8_t salt[SALT_SIZE],
                 struct key *key)
{
    uint8_t info[VOLUME_ID_SIZE + 32];
    uint8_t *at = info;
    size_t size = KEY_SIZE;

    require(strlen(purpose) <= sizeof info - VOLUME_ID_SIZE);
    put_bytes(&at, keyring->id, VOLUME_ID_SIZE);
    put_bytes(&at, purpose, strlen(purpose));

    EVP_PKEY_CTX *hkdf = mem_checked(EVP_PKEY_CTX_new_id(EVP_PKEY_HKDF, NULL));
    require(EVP_PKEY_derive_init(hkdf));
    require(EVP_PKEY_CTX_set_hkdf_md(hkdf, EVP_sha256()));
    require(EVP_PKEY_CTX_set1_hkdf_salt(hkdf, salt, SALT_SIZE));
    require(EVP_PKEY_CTX_set1_hkdf_key(hkdf, keyring->master.bytes, KEY_SIZE));
    require(EVP_PKEY_CTX_add1_hkdf_info(hkdf, info, (int)(at - info)));
    require(EVP_PKEY_derive(hkdf, key->bytes, &size));
    EVP_PKEY_CTX_free(hkdf);
}

void seal_mac(const struct keyring *keyring, const char *purpose, const void *bytes, size_t size,
              uint8_t mac[MAC_SIZE])
{
    static const uint8_t no_salt[SALT_SIZE];
    struct key key;

    seal_derive(keyring, purpose, no_salt, &key);
    require(HMAC(EVP_sha256(), key.bytes, KEY_SIZE, bytes, size, mac, NULL) != NULL);
    seal_wipe(&key, sizeof key);
}

static EVP_CIPHER_CTX *transform(const struct sealing *sealing, bool encrypt, const uint8_t *in,
                                 size_t size, uint8_t *out)
{
    EVP_CIPHER_CTX *gcm = mem_checked(EVP_CIPHER_CTX_new());
    uint8_t nonce[NONCE_SIZE] = {0};
    uint8_t *at = nonce;
    int length = 0;

    put_number(&at, sealing->nonce, 8);
    require(EVP_CipherInit_ex(gcm, EVP_aes_256_gcm(), NULL, sealing->key->bytes, nonce, encrypt));
    if (sealing->context_size)
        require(
            EVP_CipherUpdate(gcm, NULL, &length, sealing->context, as_int(sealing->context_size)));
    require(EVP_CipherUpdate(gcm, out, &length, in, as_int(size)));
    return gcm;
}

void seal(const struct sealing *sealing, const uint8_t *plain, size_t size, uint8_t *sealed)
{
    EVP_CIPHER_CTX *gcm = transform(sealing, true, plain, size, sealed);
    int length = 0;

    require(EVP_CipherFinal_ex(gcm, sealed + size, &length));
    require(EVP_CIPHER_CTX_ctrl(gcm, EVP_CTRL_GCM_GET_TAG, SEAL_TAG_SIZE, sealed + size));
    EVP_CIPHER_CTX_free(gcm);
}

bool unseal(const struct sealing *sealing, const uint8_t *sealed, size_t size, uint8_t *plain)
{
    EVP_CIPHER_CTX *gcm = transform(sealing, false, sealed, size, plain);
    uint8_t tag[SEAL_TAG_SIZE];
    int length = 0;

    memcpy(tag, sealed + size, sizeof tag);
    require(EVP_CIPHER_CTX_ctrl(gcm, EVP_CTRL_GCM_SET_TAG, SEAL_TAG_SIZE, tag));
    bool authentic = EVP_CipherFinal_ex(gcm, tag, &length) == 1;
    EVP_CIPHER_CTX_free(gcm);
    return authentic;
}

static int stretch(const struct wrapping *wrapping, struct passphrase passphrase, struct key *key,
                   struct errmsg *why)
{
    if (seal_stretch(passphrase.bytes, passphrase.size, wrapping->salt, wrapping->cost, key) == 0)
        return 0;
    return errmsg_set(why, -ENOMEM, "a key-derivation cost of %u needs %u MiB of free memory",
                      wrapping->cost, (1U << wrapping->cost) / 1024);
}

int seal_wrap(const struct wrapping *wrapping, struct passphrase passphrase, const struct key *key,
              uint8_t wrapped[KEY_SIZE + SEAL_TAG_SIZE], struct errmsg *why)
{
    struct key outer;
    const struct sealing sealing = {&outer, 0, wrapping->context, wrapping->context_size};

    int error = stretch(wrapping, passphrase, &outer, why);
    if (!error)
        seal(&sealing, key->bytes, KEY_SIZE, wrapped);
    seal_wipe(&outer, sizeof outer);
    return error;
}

int seal_unwrap(const struct wrapping *wrapping, struct passphrase passphrase,
                const uint8_t wrapped[KEY_SIZE + SEAL_TAG_SIZE], struct key *key,
                struct errmsg *why)
{
    struct key outer;
    const struct sealing sealing = {&outer, 0, wrapping->context, wrapping->context_size};

    int error = stretch(wrapping, passphrase, &outer, why);
    if (!error && !unseal(&sealing, wrapped, KEY_SIZE, key->bytes))
        error = errmsg_set(why, -EKEYREJECTED, "wrong passphrase");
    seal_wipe(&outer, sizeof outer);
    return error;
}
