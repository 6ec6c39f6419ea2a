#include "fs/mount/escape.h"

#include "util/mem.h"

#include <stdint.h>
#include <stdio.h>
#include <string.h>

/* The length of the UTF-8 sequence at `at`, or 0 if there is none. */
static size_t decode(const uint8_t *at, uint32_t *point)
{
    static const uint32_t least[] = {0, 0, 0x80, 0x800, 0x10000};

    *point = *at;
    if (*at < 0x80)
        return 1;
    if (*at < 0xc0 || *at >= 0xf8)
        return 0;
    size_t length = *at < 0xe0 ? 2 : *at < 0xf0 ? 3 : 4;
    *point &= 0x7fU >> length;
    for (size_t i = 1; i < length; i++) {
        if ((at[i] & 0xc0) != 0x80)
            return 0;
        *point = *point << 6 | (at[i] & 0x3fU);
    }
    bool surrogate = *point >= 0xd800 && *point <= 0xdfff;
    return *point < least[length] || *point > 0x10ffff || surrogate ? 0 : length;
}

bool escape_is_utf8(const char *text)
{
    uint32_t point;
    size_t length = 1;
    for (; *text && length; text += length)
        length = decode((const uint8_t *)text, &point);
    return length != 0;
}

static bool steers_terminal(uint32_t point)
{
    return point < 0x20 || (point >= 0x7f && point < 0xa0) ||
           (point >= 0x2028 && point <= 0x202e) || (point >= 0x2066 && point <= 0x2069);
}

char *escape_text(const char *text, enum escape_for purpose)
{
    char *escaped = mem_zeroed(strlen(text) + 1, 4);
    char *out = escaped;

    for (const uint8_t *at = (const uint8_t *)text; *at;) {
        uint32_t point;
        size_t length = decode(at, &point);
        if (length && !(purpose == ESCAPE_TERMINAL && steers_terminal(point))) {
            out = mempcpy(out, at, length);
            at += length;
        } else {
            out += snprintf(out, 5, "\\x%02x", *at++);
        }
    }
    return escaped;
}
