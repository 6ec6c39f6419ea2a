/* What can be the matter with a backend, and the words for that. These need no lock. */
#pragma once

#include "codec/nodeset.h"

enum backend_state {
    BACKEND_OK,
    BACKEND_MISSING,
    BACKEND_EMPTY,
    BACKEND_STALE,
    BACKEND_DAMAGED,
    BACKEND_FOREIGN,
    BACKEND_FORKED,     /* it holds another history of this volume */
    BACKEND_UNREADABLE, /* some of its files are, which says nothing of what is in them */
    BACKEND_READ_ONLY,  /* whole, but a write to it would fail */
};

/* The words of the JSON output. */
const char *backend_condition_name(enum backend_state state);
const char *backend_state_name(enum backend_state state); /* only the six that scripts know */

/* "backend 3", "backends 1, 4" */
struct backend_names {
    char text[16 + 4 * NODES_MAX];
};
struct backend_names backend_names(nodeset nodes);
