/*
 * Allocation that cannot fail. Every size is checked against a limit first, so exhaustion means the
 * machine is out of memory. The process then aborts, which a volume survives like any other crash.
 */
#pragma once

#include <stddef.h>

// NOLINTNEXTLINE(bugprone-sizeof-expression): the elements may be pointers
#define COUNT_OF(array) (sizeof(array) / sizeof(*(array)))

/* Passes on what another allocator returned. */
void *mem_checked(void *pointer) __attribute__((returns_nonnull));

void *mem_zeroed(size_t count, size_t size) __attribute__((returns_nonnull));

/* Uninitialised, and aligned to a cache line. */
void *mem_aligned(size_t size) __attribute__((returns_nonnull));

/*
 * Makes room for element number `count` of an array that only this function has sized. The capacity
 * is the next power of two, so it needs no field of its own.
 */
void *mem_grow(void *array, size_t count, size_t size) __attribute__((returns_nonnull));

void *mem_copy(const void *bytes, size_t size) __attribute__((returns_nonnull));
char *mem_string(const char *text) __attribute__((returns_nonnull));
char *mem_format(const char *format, ...) __attribute__((format(printf, 1, 2), returns_nonnull));

static inline size_t ceil_div(size_t a, size_t b)
{
    return (a + b - 1) / b;
}
