#include "util/blob.h"

#include "util/mem.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

enum {
    HUGE_PAGE = 2 << 20,
    PAGE = 4096,
    SLAB = 8 << 20
};

struct blob_pool {
    size_t size, stride;
    pthread_mutex_t lock; /* guards the rest */
    struct blob *spare;
    struct blob *slabs; /* newest first */
    size_t used;        /* bytes of the newest */
};

static pthread_mutex_t spare_lock = PTHREAD_MUTEX_INITIALIZER;
static struct blob *spare_large; /* spare_lock */

static struct blob *prepare(struct blob *blob, size_t size, size_t mapped, struct blob_pool *pool)
{
    atomic_init(&blob->references, 1);
    blob->size = size;
    blob->mapped = mapped;
    blob->pool = pool;
    return blob;
}

/* Aligned, so that the kernel can give it huge pages. */
static struct blob *map(size_t size)
{
    uint8_t *start =
        mmap(NULL, size + HUGE_PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    mem_checked(start == MAP_FAILED ? NULL : start);

    const size_t skipped = -(uintptr_t)start % HUGE_PAGE;
    if (skipped)
        munmap(start, skipped);
    munmap(start + skipped + size, HUGE_PAGE - skipped);
    madvise(start + skipped, size, MADV_HUGEPAGE);
    return (struct blob *)(start + skipped);
}

/* With spare_lock. */
static void unmap_spares(size_t bytes)
{
    for (size_t done = 0; spare_large && done < bytes;) {
        struct blob *blob = spare_large;
        spare_large = blob->next;
        done += blob->mapped;
        munmap(blob, blob->mapped);
    }
}

static struct blob *new_large(size_t size)
{
    const size_t needed = ceil_div(sizeof(struct blob) + size, PAGE) * PAGE;
    struct blob **link = &spare_large;

    pthread_mutex_lock(&spare_lock);
    while (*link && ((*link)->mapped < needed || (*link)->mapped > 2 * needed))
        link = &(*link)->next;
    struct blob *blob = *link;
    if (blob)
        *link = blob->next;
    else
        unmap_spares(needed);
    pthread_mutex_unlock(&spare_lock);
    return blob ? prepare(blob, size, blob->mapped, NULL)
                : prepare(map(needed), size, needed, NULL);
}

struct blob *blob_new(size_t size)
{
    if (size >= HUGE_PAGE)
        return new_large(size);
    return prepare(mem_aligned(sizeof(struct blob) + size), size, 0, NULL);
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

static void push(pthread_mutex_t *lock, struct blob **list, struct blob *blob)
{
    pthread_mutex_lock(lock);
    blob->next = *list;
    *list = blob;
    pthread_mutex_unlock(lock);
}

void blob_drop(struct blob *blob)
{
    if (!blob || atomic_fetch_sub(&blob->references, 1) != 1)
        return;
    if (blob->pool)
        push(&blob->pool->lock, &blob->pool->spare, blob);
    else if (blob->mapped)
        push(&spare_lock, &spare_large, blob);
    else
        free(blob);
}

void blob_trim(void)
{
    pthread_mutex_lock(&spare_lock);
    unmap_spares(SIZE_MAX);
    pthread_mutex_unlock(&spare_lock);
}

struct blob_pool *blob_pool_new(size_t size)
{
    struct blob_pool *pool = mem_zeroed(1, sizeof *pool);
    pool->size = size;
    pool->stride = (ceil_div(size, sizeof(struct blob)) + 1) * sizeof(struct blob);
    pthread_mutex_init(&pool->lock, NULL);
    return pool;
}

struct blob *blob_pool_take(struct blob_pool *pool)
{
    pthread_mutex_lock(&pool->lock);
    struct blob *blob = pool->spare;
    if (blob) {
        pool->spare = blob->next;
    } else {
        if (!pool->slabs || pool->used + pool->stride > pool->slabs->size) {
            struct blob *slab = prepare(map(SLAB), SLAB - sizeof *slab, SLAB, NULL);
            slab->next = pool->slabs;
            pool->slabs = slab;
            pool->used = 0;
        }
        blob = (struct blob *)(pool->slabs->bytes + pool->used);
        pool->used += pool->stride;
    }
    pthread_mutex_unlock(&pool->lock);
    return prepare(blob, pool->size, 0, pool);
}

void blob_pool_free(struct blob_pool *pool)
{
    while (pool->slabs) {
        struct blob *slab = pool->slabs;
        pool->slabs = slab->next;
        munmap(slab, SLAB);
    }
    pthread_mutex_destroy(&pool->lock);
    free(pool);
}

void blobs_drop(struct blob **blobs, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        blob_drop(blobs[i]);
        blobs[i] = NULL;
    }
}
