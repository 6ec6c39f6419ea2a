/* Reference-counted bytes. A call that timed out may still be using its blobs, so nobody owns one.
 */
#pragma once

#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>

struct blob {
    atomic_uint references;
    size_t size;
    _Alignas(64) uint8_t bytes[];
};

/* Uninitialised, with one reference. */
struct blob *blob_new(size_t size) __attribute__((returns_nonnull));
struct blob *blob_copy(const void *bytes, size_t size) __attribute__((returns_nonnull));

/* Both accept NULL. */
struct blob *blob_hold(struct blob *blob);
void blob_drop(struct blob *blob);
