/* What a backend says of itself: its space, its identity and, unless brief, its files. */
#pragma once

#include "backend/request.h"

enum {
    LISTING_BRIEF_SIZE = 53
};

struct listing_file {
    char name[NAME_SIZE];
    uint64_t size;
    int read_error; /* with LIST_ACCESS: -EACCES or -EIO if opening it would fail */
};

struct listing {
    uint64_t available, capacity; /* bytes, on the filesystem */
    uint8_t machine[16];          /* with `device`, tells which backends share their space */
    uint64_t device, inode;
    bool locked_by_other;
    bool knows_parts;   /* with LIST_ACCESS: it takes OP_SCAN_PARTS and OP_READ_PARTS */
    int write_error;    /* with LIST_ACCESS: -EROFS or -EACCES if a write would fail */
    uint32_t strangers; /* entries that are not ours */
    size_t count;
    struct listing_file *files; /* sorted by name, once decoded */
};

/* Returns the new entry, which is valid until the next is added. */
struct listing_file *listing_add(struct listing *listing, const char *name, uint64_t size);
void listing_sort(struct listing *listing);
void listing_clear(struct listing *listing);

struct blob *listing_encode(const struct listing *listing);
int listing_decode(const struct blob *blob, struct listing *listing);

/* Leaves out the files, so there is nothing to clear. */
int listing_decode_brief(const struct blob *blob, struct listing *listing);

const struct listing_file *listing_find(const struct listing *listing, const char *name);
bool listing_has_prefix(const struct listing *listing, const char *prefix);
bool listing_same_filesystem(const struct listing *a, const struct listing *b);

/* False if either is all zero. */
bool listing_same_directory(const struct listing *a, const struct listing *b);

/* Leftovers of an interrupted write do not count. */
bool listing_is_empty(const struct listing *listing);
