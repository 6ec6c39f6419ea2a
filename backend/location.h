/* Where a backend is: a directory, or ssh://[user@]host[:port]/absolute/path. */
#pragma once

#include "backend/driver.h"

enum {
    LOCATION_SIZE_MAX = 4096
};

struct location {
    char user[256], host[256]; /* empty if not given; an IPv6 literal has no brackets */
    unsigned port;             /* or 0 */
    const char *path;          /* points into the text */
};

/* How backends are reached. */
struct transport {
    const char *rsh, *remote_path; /* for ssh; NULL or "" means the default */
    struct owner owner;            /* of the volume, for whom root makes files in directories */
};

bool location_is_remote(const char *text);

/* -EDOM for a malformed location, or one that ssh or a shell could take for syntax. */
int location_parse(const char *text, struct location *location, struct errmsg *why);

/* `text` has passed location_parse, and is absolute. Nothing is touched until the first request. */
struct driver *location_open(const char *text, const struct transport *transport, unsigned threads);
