/* The state behind members.h, for this folder alone. */
#pragma once

#include "fs/volume/backends/keycopies.h"
#include "fs/volume/backends/members.h"
#include "fs/volume/format/header.h"

struct members {
    struct member all[NODES_MAX];
    nodeset up, distrusted, diverged;
    bool overtaken;
    int64_t polled_at, measured_at;
    const struct members_observer *observer;

    struct header header; /* the generation that the passphrase opened */
    struct keys keys;
};
