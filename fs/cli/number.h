/* Numbers as people type and read them. Parsers take no sign, space or other base. */
#pragma once

#include "util/errmsg.h"

#include <stdint.h>

struct number_range {
    uint64_t least, most;
};

/* All fail with -EDOM, and name the option `name` in `why`. */
int number_parse(const char *name, const char *text, struct number_range range, uint64_t *number,
                 struct errmsg *why);

/* Bytes, or with K, M, G or T (and perhaps B or iB) for powers of 1024. */
int number_parse_size(const char *name, const char *text, struct number_range range, uint64_t *size,
                      struct errmsg *why);

/* Seconds with up to three decimals, from 0.001 to a day. */
int number_parse_seconds(const char *name, const char *text, int64_t *milliseconds,
                         struct errmsg *why);

/* The ending of a noun that is counted. */
static inline const char *number_plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}
