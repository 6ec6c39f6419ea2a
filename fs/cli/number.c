#include "fs/cli/number.h"

#include "util/size.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>

#define UNITS "KMGT"

enum {
    SECONDS_MAX = 24 * 60 * 60
};

/* Returns what follows the digits, or NULL if there are none or too many. */
static const char *take_digits(const char *text, uint64_t *number)
{
    const char *at = text;
    for (*number = 0; *at >= '0' && *at <= '9'; at++) {
        if (__builtin_mul_overflow(*number, 10, number) ||
            __builtin_add_overflow(*number, *at - '0', number))
            return NULL;
    }
    return at == text ? NULL : at;
}

int number_parse(const char *name, const char *text, struct number_range range, uint64_t *number,
                 struct errmsg *why)
{
    const char *rest = take_digits(text, number);
    if (rest && !*rest && *number >= range.least && *number <= range.most)
        return 0;
    return errmsg_set(why, -EDOM,
                      "%s must be a whole number from %" PRIu64 " to %" PRIu64 ", not '%s'", name,
                      range.least, range.most, text);
}

static bool apply_unit(const char *text, uint64_t *size)
{
    if (!*text || strcasecmp(text, "B") == 0)
        return true;
    const char *unit = strchr(UNITS, toupper((unsigned char)*text++));
    if (!unit || (*text && strcasecmp(text, "B") != 0 && strcasecmp(text, "iB") != 0))
        return false;
    size_t power = strlen(UNITS) - strlen(unit) + 1;
    return !__builtin_mul_overflow(*size, (uint64_t)1 << (10 * power), size);
}

int number_parse_size(const char *name, const char *text, struct number_range range, uint64_t *size,
                      struct errmsg *why)
{
    const char *rest = take_digits(text, size);
    if (rest && apply_unit(rest, size) && *size >= range.least && *size <= range.most)
        return 0;
    return errmsg_set(why, -EDOM,
                      "%s must be a size such as 512K, 64M or 2G, from %s to %s, not '%s'", name,
                      size_show(range.least).text, size_show(range.most).text, text);
}

int number_parse_seconds(const char *name, const char *text, int64_t *milliseconds,
                         struct errmsg *why)
{
    uint64_t seconds;
    const char *rest = take_digits(text, &seconds);

    if (rest && seconds <= SECONDS_MAX) {
        int64_t total = (int64_t)seconds * 1000;
        if (rest[0] == '.' && rest[1]) {
            rest++;
            for (int64_t worth = 100; worth && *rest >= '0' && *rest <= '9'; worth /= 10)
                total += worth * (*rest++ - '0');
        }
        if (!*rest && total > 0 && total <= (int64_t)SECONDS_MAX * 1000) {
            *milliseconds = total;
            return 0;
        }
    }
    return errmsg_set(why, -EDOM, "%s must be a number of seconds from 0.001 to %d, not '%s'", name,
                      SECONDS_MAX, text);
}
