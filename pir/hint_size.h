/* What so much of the client's disk buys in hints. It pays for two tables of 2m columns each. */
#pragma once

#include "pir/scheme.h"

enum {
    HINT_ROW_SIZE_MIN = 16,
    HINT_LEAST_COLUMNS = 2, /* in a batch: enough for any file of up to one record */
};

/* m: the records in a row, and the reads that a table serves. It may be too small to use. */
uint32_t hint_row_size(const struct scheme *scheme, uint64_t size);

/* More would not leave room for saving where the records lie. */
uint32_t hint_rows_max(const struct scheme *scheme);

/* The least size that works for a log of so many records, and one that works well. */
uint64_t hint_size_least(const struct scheme *scheme, uint64_t records);
uint64_t hint_size_suggested(const struct scheme *scheme, uint64_t records);

struct hint_costs {
    uint64_t rows, reads;    /* of a table */
    uint64_t column, upkeep; /* bytes downloaded for a column on average, and for the next table */
    uint64_t written;        /* to the client's disk for both */
    uint64_t first;          /* bytes downloaded for the first table */
};

/* `size` is at least hint_size_least. */
struct hint_costs hint_costs(const struct scheme *scheme, uint64_t size, uint64_t records);
