/* A location that the user has named, looked at before it becomes a backend. These need no lock. */
#pragma once

#include "backend/listing.h"
#include "backend/node.h"
#include "fs/volume/core/options.h"

struct candidate {
    char *location; /* absolute */
    struct node *node;
    bool absent; /* the directory does not exist */
    int error;   /* of anything else that kept it from being listed */
    struct errmsg why;
    struct listing listing; /* zero unless it was listed */
};

/*
 * Lists all the locations at once, and changes nothing. -EDOM for a malformed one, or two that are
 * the same directory. Close the candidates after a failure too.
 */
int candidates_open(struct candidate *candidates, const char *const *locations, unsigned count,
                    const struct volume_options *options, struct errmsg *why);
void candidates_close(struct candidate *candidates, unsigned count);

/* Makes the directories that are absent, and lists them. */
int candidates_create(struct candidate *candidates, unsigned count,
                      const struct volume_options *options, struct errmsg *why);

/* Whether the two paths lead to one place. It follows them, and so hangs if their disks do. */
bool candidate_is(const struct candidate *candidate, const char *location);
