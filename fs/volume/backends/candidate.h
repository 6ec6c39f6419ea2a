/* A location that the user has named, looked at before it becomes a backend. These need no lock. */
#pragma once

#include "backend/listing.h"
#include "backend/node.h"
#include "fs/volume/core/options.h"

struct site {
    char *location; /* absolute */
    struct node *node;
    bool absent; /* the directory does not exist */
    int error;   /* of anything else that kept it from being listed */
    struct why why;
    struct listing listing; /* zero unless it was listed */
};

/*
 * Lists all the locations at once, and changes nothing. -EDOM for a malformed one, or two that are
 * the same directory. Close the sites after a failure too.
 */
int sites_open(struct site *sites, const char *const *locations, unsigned count,
               const struct volume_options *options, struct why *why);
void sites_close(struct site *sites, unsigned count);

/* Makes the directories that are absent, and lists them. */
int sites_create(struct site *sites, unsigned count, const struct volume_options *options,
                 struct why *why);

/* Whether the two paths lead to one place. It follows them, and so hangs if their disks do. */
bool site_is(const struct site *site, const char *location);
