/*
 * Reference-counted bytes. A call that timed out may still be using its blobs, so nobody owns one.
 *
 * Records, answers and shares are recycled here. Faulting in fresh memory takes longer than
 * computing what goes in it, and malloc's arenas keep twice what is in use.
 */
#pragma once

#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>

struct blob {
    atomic_uint references;
    size_t size; /* may be lowered */
    /* Private. */
    size_t mapped;
    struct blob_pool *pool;
    struct blob *next;
    _Alignas(64) uint8_t bytes[];
};

/* Uninitialised, with one reference. */
struct blob *blob_new(size_t size) __attribute__((returns_nonnull));
struct blob *blob_copy(const void *bytes, size_t size) __attribute__((returns_nonnull));

/* Both accept NULL. */
struct blob *blob_hold(struct blob *blob);
void blob_drop(struct blob *blob);

/* Large blobs are kept for reuse, never more than were once in use together. This frees them. */
void blob_trim(void);

/*
 * A source of many blobs of one size, up to 1 MiB, for any thread. Drop them all before freeing it.
 */
struct blob_pool *blob_pool_new(size_t size);
struct blob *blob_pool_take(struct blob_pool *pool) __attribute__((returns_nonnull));
void blob_pool_free(struct blob_pool *pool);

/* Drops each, and leaves NULL in its place. */
void blobs_drop(struct blob **blobs, size_t count);
