#include "fs/volume/backends/condition.h"

#include <stdio.h>

const char *backend_condition_name(enum backend_state state)
{
    static const char *const names[] = {"ok",      "missing", "empty",      "stale",    "damaged",
                                        "foreign", "forked",  "unreadable", "read-only"};
    return names[state];
}

const char *backend_state_name(enum backend_state state)
{
    switch (state) {
    case BACKEND_FORKED:
        return backend_condition_name(BACKEND_FOREIGN);
    case BACKEND_UNREADABLE:
        return backend_condition_name(BACKEND_STALE);
    case BACKEND_READ_ONLY:
        return backend_condition_name(BACKEND_OK);
    default:
        return backend_condition_name(state);
    }
}

struct backend_names backend_names(nodeset nodes)
{
    struct backend_names names = {""};
    const char *before = nodeset_count(nodes) == 1 ? "backend " : "backends ";
    size_t length = 0;

    NODESET_EACH (node, nodes) {
        length +=
            (size_t)snprintf(names.text + length, sizeof names.text - length, "%s%u", before, node);
        before = ", ";
    }
    return names;
}
