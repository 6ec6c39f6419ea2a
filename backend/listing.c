#include "backend/listing.h"

#include "util/bytes.h"
#include "util/mem.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

/* These values are the node protocol's: bits of a listing's flags, and of a file's size. */
enum {
    LOCKED = 1,
    READ_ONLY = 2,
    WRITE_DENIED = 4,
    KNOWS_PARTS = 8
};

#define READ_DENIED ((uint64_t)1 << 63)
#define READ_FAILS ((uint64_t)1 << 62)

struct listing_file *listing_add(struct listing *listing, const char *name, uint64_t size)
{
    listing->files = mem_grow(listing->files, listing->count, sizeof *listing->files);
    struct listing_file *file = &listing->files[listing->count++];
    snprintf(file->name, sizeof file->name, "%s", name);
    file->size = size;
    file->read_error = 0;
    return file;
}

void listing_clear(struct listing *listing)
{
    free(listing->files);
    *listing = (struct listing){0};
}

static unsigned encode_flags(const struct listing *listing)
{
    const unsigned refusal = listing->write_error == -EROFS ? READ_ONLY : WRITE_DENIED;
    return (listing->locked_by_other ? LOCKED : 0) | (listing->write_error ? refusal : 0) |
           (listing->knows_parts ? KNOWS_PARTS : 0);
}

static uint64_t encode_size(const struct listing_file *file)
{
    const uint64_t refusal = file->read_error == -EACCES ? READ_DENIED : READ_FAILS;
    return file->size | (file->read_error ? refusal : 0);
}

struct blob *listing_encode(const struct listing *listing)
{
    size_t size = LISTING_BRIEF_SIZE;
    for (size_t i = 0; i < listing->count; i++)
        size += 9 + strlen(listing->files[i].name);

    struct blob *blob = blob_new(size);
    uint8_t *at = blob->bytes;
    put_number(&at, listing->available, 8);
    put_number(&at, listing->capacity, 8);
    put_bytes(&at, listing->machine, sizeof listing->machine);
    put_number(&at, listing->device, 8);
    put_number(&at, listing->inode, 8);
    put_number(&at, encode_flags(listing), 1);
    put_number(&at, listing->strangers, 4);
    for (size_t i = 0; i < listing->count; i++) {
        const struct listing_file *file = &listing->files[i];
        put_number(&at, encode_size(file), 8);
        put_number(&at, strlen(file->name), 1);
        put_bytes(&at, file->name, strlen(file->name));
    }
    return blob;
}

static int compare_names(const void *a, const void *b)
{
    return strcmp(a, b); /* a file starts with its name */
}

void listing_sort(struct listing *listing)
{
    if (listing->count)
        qsort(listing->files, listing->count, sizeof *listing->files, compare_names);
}

int listing_decode_brief(const struct blob *blob, struct listing *listing)
{
    struct reader reader = {blob->bytes, blob->size, false};

    *listing = (struct listing){0};
    listing->available = take_number(&reader, 8);
    listing->capacity = take_number(&reader, 8);
    take_bytes(&reader, listing->machine, sizeof listing->machine);
    listing->device = take_number(&reader, 8);
    listing->inode = take_number(&reader, 8);
    const unsigned flags = take_small(&reader, 1);
    listing->locked_by_other = flags & LOCKED;
    listing->knows_parts = flags & KNOWS_PARTS;
    if (flags & (READ_ONLY | WRITE_DENIED))
        listing->write_error = flags & READ_ONLY ? -EROFS : -EACCES;
    listing->strangers = take_small(&reader, 4);
    return reader.overrun ? -EBADMSG : 0;
}

int listing_decode(const struct blob *blob, struct listing *listing)
{
    struct reader reader = {blob->bytes, blob->size, false};
    bool valid = listing_decode_brief(blob, listing) == 0;

    take_span(&reader, LISTING_BRIEF_SIZE);
    while (valid && reader.left) {
        char name[256] = {0};
        uint64_t size = take_number(&reader, 8);
        take_bytes(&reader, name, take_small(&reader, 1));
        valid = !reader.overrun && name_is_valid(name);
        if (!valid)
            break;
        struct listing_file *file = listing_add(listing, name, size & ~(READ_DENIED | READ_FAILS));
        if (size != file->size)
            file->read_error = size & READ_DENIED ? -EACCES : -EIO;
    }
    if (!valid) {
        listing_clear(listing);
        return -EBADMSG;
    }
    listing_sort(listing);
    return 0;
}

const struct listing_file *listing_find(const struct listing *listing, const char *name)
{
    if (!listing->count)
        return NULL;
    return bsearch(name, listing->files, listing->count, sizeof *listing->files, compare_names);
}

bool listing_has_prefix(const struct listing *listing, const char *prefix)
{
    for (size_t i = 0; i < listing->count; i++) {
        if (name_starts(listing->files[i].name, prefix))
            return true;
    }
    return false;
}

bool listing_same_filesystem(const struct listing *a, const struct listing *b)
{
    return a->device == b->device && memcmp(a->machine, b->machine, sizeof a->machine) == 0;
}

bool listing_same_directory(const struct listing *a, const struct listing *b)
{
    return a->inode && a->inode == b->inode && listing_same_filesystem(a, b);
}

bool listing_is_empty(const struct listing *listing)
{
    for (size_t i = 0; i < listing->count; i++) {
        if (!name_starts(listing->files[i].name, NAME_TEMPORARY))
            return false;
    }
    return listing->strangers == 0;
}
