/* Getting the passphrase. Nothing here leaves a copy of it behind. */
#pragma once

#include "fs/volume/volume.h"

#define PASSPHRASE_VARIABLE "MPIRFS_PASSPHRASE"

enum {
    PASSPHRASE_MAX = 2048,
    PASSPHRASE_INPUT_MAX = 2 * PASSPHRASE_MAX + 64 /* as UTF-16, with line ends */
};

/* Wipe it after use. After a failure, it is wiped already. */
struct secret {
    size_t size;
    char bytes[PASSPHRASE_MAX + 1]; /* and a terminator */
};

/* At most one is set. */
struct passphrase_source {
    const char *file, *command;
};

enum passphrase_use {
    PASSPHRASE_OPEN,
    PASSPHRASE_CREATE,  /* a prompt asks twice */
    PASSPHRASE_REPLACE, /* so too, and the environment, which has the old one, does not count */
};

/* Moves the variable out of the environment, where /proc and child processes would see it. */
void passphrase_capture(void);

/* Wipes what was captured. */
void passphrase_forget(void);

/* From `source`, else the environment, else the terminal. Calls passphrase_forget. */
int passphrase_get(struct passphrase_source source, enum passphrase_use use, struct secret *secret,
                   struct errmsg *why);

/*
 * The one line in `size` bytes from `origin`, as UTF-8 if they are UTF-16. A byte-order mark, its
 * end and blank lines after it are no part of it; its own spaces are.
 */
int passphrase_parse(const char *bytes, size_t size, const char *origin, struct secret *secret,
                     struct errmsg *why);

void passphrase_wipe(struct secret *secret);

/* Whether passphrase_get would ask on the terminal for a first passphrase. */
bool passphrase_is_prompted(struct passphrase_source source);

/* With its other spellings (spelling.h), for opening a volume. They last until passphrase_tried. */
struct passphrase passphrase_to_try(const struct secret *secret);

/* Wipes it, and returns `error`. If that says it was wrong, adds any likely reason to `why`. */
int passphrase_tried(struct secret *secret, int error, struct errmsg *why);

static inline struct passphrase passphrase_of(const struct secret *secret)
{
    return (struct passphrase){secret->bytes, secret->size};
}
