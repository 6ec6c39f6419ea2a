/* How a volume's hints are doing, and what they have cost. */
#pragma once

#include "util/errmsg.h"

#include <stdint.h>

enum hint_state {
    HINTS_OFF,
    HINTS_BUILDING,
    HINTS_READY
};

struct hint_status {
    enum hint_state state;
    struct errmsg detail; /* why they are off, or get no further; or empty */
    unsigned percent;     /* of the table that is being built: the current one, or else the next */
    uint64_t columns, column_bytes, table_bytes; /* used; downloaded for them, and for tables */
};
