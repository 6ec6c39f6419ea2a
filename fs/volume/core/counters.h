/* What reading has cost since a volume was opened. */
#pragma once

#include <stdint.h>

struct counters {
    uint64_t rounds, record_bytes, query_bytes, answer_bytes, scanned_bytes;
    uint64_t streamed_bytes; /* whole shares, read in place of a round or around damage */
};
