#include "util/mem.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

enum {
    CACHE_LINE = 64,
    HUGE_PAGE = 2 << 20
};

void *mem_checked(void *pointer)
{
    if (!pointer)
        abort();
    return pointer;
}

void *mem_zeroed(size_t count, size_t size)
{
    return mem_checked(calloc(count ? count : 1, size ? size : 1));
}

void *mem_aligned(size_t size)
{
    void *bytes = NULL;
    if (posix_memalign(&bytes, size < HUGE_PAGE ? CACHE_LINE : HUGE_PAGE, size ? size : 1) != 0)
        abort();
    /* Faulting in a large buffer by small pages takes longer than computing what goes in it. */
    if (size >= HUGE_PAGE)
        madvise(bytes, size / HUGE_PAGE * HUGE_PAGE, MADV_HUGEPAGE);
    return bytes;
}

void *mem_grow(void *array, size_t count, size_t size)
{
    if (array && (count & (count - 1)))
        return array;
    return mem_checked(reallocarray(array, count ? count * 2 : 1, size));
}

void *mem_copy(const void *bytes, size_t size)
{
    void *copy = mem_checked(malloc(size ? size : 1));
    return size ? memcpy(copy, bytes, size) : copy;
}

char *mem_string(const char *text)
{
    return mem_checked(strdup(text));
}

char *mem_format(const char *format, ...)
{
    char *text = NULL;
    va_list arguments;
    va_start(arguments, format);
    int length = vasprintf(&text, format, arguments);
    va_end(arguments);
    return mem_checked(length < 0 ? NULL : text);
}
