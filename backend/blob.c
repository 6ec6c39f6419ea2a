#include "backend/blob.h"

#include "codec/mem.h"

#include <stdlib.h>
#include <string.h>

struct blob *blob_new(size_t size)
{
    struct blob *blob = mem_aligned(sizeof *blob + size);
    atomic_init(&blob->references, 1);
    blob->size = size;
    return blob;
}

struct blob *blob_copy(const void *bytes, size_t size)
{
    struct blob *blob = blob_new(size);
    if (size)
        memcpy(blob->bytes, bytes, size);
    return blob;
}

struct blob *blob_hold(struct blob *blob)
{
    if (blob)
        atomic_fetch_add(&blob->references, 1);
    return blob;
}

void blob_drop(struct blob *blob)
{
    if (blob && atomic_fetch_sub(&blob->references, 1) == 1)
        free(blob);
}
