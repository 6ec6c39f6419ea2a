/*
 * A backend's header: which volume and index it holds, the code, and the wrapped key. The file's
 * name repeats its identity, so a listing alone says what a backend is.
 */
#pragma once

#include "backend/request.h"
#include "fs/volume/format/seal.h"

enum {
    HEADER_SIZE = 144,
    HEADER_SIZE_MAX = 64 << 10 /* of any version */
};

/* Each change of passphrase makes a new generation. */
struct header_label {
    uint8_t id[VOLUME_ID_SIZE];
    unsigned index;
    uint32_t generation;
};

struct header {
    struct header_label label;
    struct scheme scheme;
    unsigned kdf_cost;
    uint8_t salt[SALT_SIZE];
    uint8_t wrapped[KEY_SIZE + SEAL_TAG_SIZE];
};

void header_name(const struct header_label *label, char name[NAME_SIZE]);
bool header_parse_name(const char *name, struct header_label *label);

/* Fills `salt` and `wrapped`, given the rest. The index plays no part. */
int header_wrap(struct header *header, const struct keyring *keyring, struct passphrase passphrase,
                struct errmsg *why);
int header_unwrap(const struct header *header, struct passphrase passphrase,
                  struct keyring *keyring, struct errmsg *why);

/* A header whose passphrase was removed holds no key. The key table then has the only ones. */
void header_vacate(struct header *header);
bool header_is_vacant(const struct header *header);

/* The file for backend `index`. The same arguments always give the same bytes. */
struct blob *header_encode(const struct header *header, unsigned index,
                           const struct keyring *keyring);

/* Needs no key. -EPROTONOSUPPORT for a newer format, else -EBADMSG. */
int header_decode(const struct blob *file, struct header *header, struct errmsg *why);

/*
 * For when every header is damaged. They differ only in their ends, so the rest is put to a vote.
 * Returns a file that decodes to `*header`, or NULL.
 */
struct blob *header_by_vote(struct blob *const *files, size_t count, struct header *header);

bool header_is_authentic(const struct blob *file, const struct keyring *keyring);
