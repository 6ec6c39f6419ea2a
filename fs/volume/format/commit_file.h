/*
 * A commit file is sealed, and is called a link of the chain. A commit is one link or, if it is
 * large, several in a row. The names of links and of claims carry a tag, so a backend cannot make
 * one up.
 */
#pragma once

#include "backend/request.h"
#include "fs/volume/format/seal.h"
#include "fs/volume/format/stamp.h"

enum {
    COMMIT_FILE_PAYLOAD_MAX = 8 << 20,
    COMMIT_FILE_PADDING =
        4096, /* so that the size of a commit does not spell out the lengths of names */
};

/* These values are stored. */
enum {
    COMMIT_FILE_SNAPSHOT = 1,
    COMMIT_FILE_FIRST = 2,
    COMMIT_FILE_LAST = 4
};

struct commit_file {
    struct stamp stamp, parent;
    unsigned flags;
    const uint8_t *payload;
    size_t size;
    const uint8_t
        *lineage; /* of `parent`, encoded: in the first link of a snapshot, or else NULL */
    size_t lineage_size;
};

enum {
    COMMIT_FILE_ID_DIGITS = 8
};

/* What users call the history that ends at a link: the start of the tag in its name. */
struct commit_file_id {
    char text[COMMIT_FILE_ID_DIGITS + 1];
};

struct commit_file_id commit_file_id(const char *name);

/* `prefix` is NAME_COMMIT or NAME_CLAIM. Without a keyring, the parser accepts any tag. */
void stamp_name(const struct keyring *keyring, const char *prefix, struct stamp stamp,
                char name[NAME_SIZE]);
bool stamp_parse_name(const struct keyring *keyring, const char *prefix, const char *name,
                      struct stamp *stamp);

struct blob *commit_file_encode(const struct keyring *keyring, const struct commit_file *link);

/* Returns the plain text, which `link->payload` points into, or NULL if the file is corrupt. */
struct blob *commit_file_decode(const struct keyring *keyring, struct stamp stamp,
                                const struct blob *file, struct commit_file *link);

/* The part of commit_file_decode that follows unsealing. */
bool commit_file_parse(const uint8_t *plain, size_t size, struct stamp stamp,
                       struct commit_file *link);
