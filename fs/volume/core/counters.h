/* What reading has cost since a volume was opened. */
#pragma once

#include <stdint.h>

struct counters {
    uint64_t rounds, record_bytes, query_bytes, answer_bytes, scanned_bytes;
    uint64_t streamed_bytes; /* whole shares, read in place of queries or around damage */
    uint64_t pass_done,
        pass_total; /* records of the volume, in the round that is under way; or 0 */
};
