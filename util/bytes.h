/* Little-endian fields, for every format on disk and on the wire. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* Writers advance `*at`, in a buffer that the caller has sized. */
static inline void put_number(uint8_t **at, uint64_t value, unsigned width)
{
    for (unsigned i = 0; i < width; i++)
        *(*at)++ = (uint8_t)(value >> 8 * i);
}

static inline void put_bytes(uint8_t **at, const void *bytes, size_t size)
{
    if (size)
        memcpy(*at, bytes, size);
    *at += size;
}

/* Reading past the end yields zeros and sets `overrun`, so a parser checks once, at the end. */
struct reader {
    const uint8_t *at;
    size_t left;
    bool overrun;
};

/* NULL on overrun. */
static inline const uint8_t *take_span(struct reader *reader, size_t size)
{
    if (size > reader->left) {
        reader->left = 0;
        reader->overrun = true;
        return NULL;
    }
    reader->at += size;
    reader->left -= size;
    return reader->at - size;
}

static inline uint64_t take_number(struct reader *reader, unsigned width)
{
    const uint8_t *bytes = take_span(reader, width);
    uint64_t value = 0;
    for (unsigned i = 0; bytes && i < width; i++)
        value |= (uint64_t)bytes[i] << 8 * i;
    return value;
}

/* For widths up to 4. */
static inline uint32_t take_small(struct reader *reader, unsigned width)
{
    return (uint32_t)take_number(reader, width);
}

static inline void take_bytes(struct reader *reader, void *out, size_t size)
{
    const uint8_t *bytes = take_span(reader, size);
    if (bytes)
        memcpy(out, bytes, size);
    else
        memset(out, 0, size);
}

static inline bool all_zero(const uint8_t *bytes, size_t size)
{
    return size == 0 || (bytes[0] == 0 && memcmp(bytes, bytes + 1, size - 1) == 0);
}

/* Writes 2 * size lower-case digits and a NUL. */
static inline void hex_write(char *text, const uint8_t *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++) {
        *text++ = "0123456789abcdef"[bytes[i] >> 4];
        *text++ = "0123456789abcdef"[bytes[i] & 15];
    }
    *text = '\0';
}

static inline int hex_digit(char c)
{
    if (c >= '0' && c <= '9')
        return c - '0';
    c |= 0x20;
    return c >= 'a' && c <= 'f' ? c - 'a' + 10 : -1;
}

/* Reads the first 2 * size characters of a string. */
static inline bool hex_read(const char *text, uint8_t *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++) {
        int high = hex_digit(text[2 * i]);
        int low = high < 0 ? -1 : hex_digit(text[2 * i + 1]);
        if (low < 0)
            return false;
        bytes[i] = (uint8_t)(high << 4 | low);
    }
    return true;
}
