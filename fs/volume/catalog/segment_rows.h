/* The table of the segments that make up the log. */
#pragma once

#include "backend/share.h"
#include "fs/volume/catalog/catalog.h"

struct segment_row {
    uint64_t number;
    uint8_t id[SEGMENT_ID_SIZE];
    uint32_t records;
};

void segment_rows_insert(struct catalog *catalog, uint64_t number,
                         const uint8_t id[SEGMENT_ID_SIZE], uint32_t records);
void segment_rows_delete(struct catalog *catalog, uint64_t number);

/* All of them, by number. The caller frees the result. */
struct segment_row *segment_rows_all(struct catalog *catalog, size_t *count);

/*
 * Whether segments, extents and numbers fit together, so that none leads outside a buffer. A record
 * holds `payload` bytes of file data, and a segment at most `records_max` records.
 */
bool segment_rows_make_sense(struct catalog *catalog, size_t payload, size_t records_max);
