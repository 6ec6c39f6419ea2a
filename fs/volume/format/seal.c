#include "fs/volume/format/seal.h"

#include "util/bytes.h"
#include "util/mem.h"

#include <limits.h>
#include <openssl/core_names.h>
#include <openssl/evp.h>
#include <openssl/hmac.h>
#include <openssl/kdf.h>
#include <openssl/rand.h>
#include <pthread.h>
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

/* Looking these up by name each time would take half as long as sealing a record. */
static EVP_KDF *hkdf;
static EVP_CIPHER *aes_gcm;

static void fetch_algorithms(void)
{
    hkdf = EVP_KDF_fetch(NULL, OSSL_KDF_NAME_HKDF, NULL);
    aes_gcm = EVP_CIPHER_fetch(NULL, "AES-256-GCM", NULL);
    require(hkdf && aes_gcm);
}

static void have_algorithms(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, fetch_algorithms);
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

    require(strlen(purpose) <= sizeof info - VOLUME_ID_SIZE);
    put_bytes(&at, keyring->id, VOLUME_ID_SIZE);
    put_bytes(&at, purpose, strlen(purpose));

    const OSSL_PARAM parameters[] = {
        OSSL_PARAM_construct_utf8_string(OSSL_KDF_PARAM_DIGEST, OSSL_DIGEST_NAME_SHA2_256, 0),
        OSSL_PARAM_construct_octet_string(OSSL_KDF_PARAM_SALT, (void *)salt, SALT_SIZE),
        OSSL_PARAM_construct_octet_string(OSSL_KDF_PARAM_KEY, (void *)keyring->master.bytes,
                                          KEY_SIZE),
        OSSL_PARAM_construct_octet_string(OSSL_KDF_PARAM_INFO, info, (size_t)(at - info)),
        OSSL_PARAM_construct_end(),
    };
    have_algorithms();
    EVP_KDF_CTX *derivation = mem_checked(EVP_KDF_CTX_new(hkdf));
    require(EVP_KDF_derive(derivation, key->bytes, KEY_SIZE, parameters));
    EVP_KDF_CTX_free(derivation);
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
    have_algorithms();
    require(EVP_CipherInit_ex(gcm, aes_gcm, NULL, sealing->key->bytes, nonce, encrypt));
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
