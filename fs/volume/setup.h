/* Making a volume, and finding one again. */
#pragma once

#include "fs/volume/core/handle.h"

/* Of `options`, the transport and the timeout count. The transport is saved in the folder. */
struct setup {
    const char *path;       /* VOLUME */
    char *const *locations; /* as the user typed them */
    unsigned count;
    struct volume_options options;
};

/*
 * Whether setup_create would be refused; changes nothing. -EDOM for a malformed location or one
 * given twice; -EEXIST if VOLUME is a volume already; -ENOTEMPTY for a backend that is not empty.
 */
int setup_check(const struct setup *setup, const struct scheme *scheme, struct errmsg *why);

/*
 * There are n locations, or none for VOLUME/backends/0 and so on. Missing directories are made. The
 * root directory belongs to the caller. After a failure, the backends hold no file of ours.
 */
int setup_create(const struct setup *setup, const struct scheme *scheme, unsigned kdf_cost,
                 struct passphrase passphrase, struct errmsg *why);

/*
 * Tells which of the folder's backends each location holds, by its listing: NODES_MAX for none.
 * Changes nothing.
 */
int setup_identify(const struct folder *folder, const struct setup *setup,
                   unsigned indexes[NODES_MAX], struct errmsg *why);

/* Makes a VOLUME folder from k or more backends, in any order. Writes nothing to them. */
int setup_attach(const struct setup *setup, struct passphrase passphrase, struct errmsg *why);
