#include "pir/hint_size.h"

#include <sys/param.h>

enum {
    SAVED_PART = 32, /* of the size is for the cells, of which each takes 4 bytes */
    SPARE_HINTS = 2, /* places in the file that are no column's */
    ROW_SIZE_MAX = 1 << 24,
    SUGGESTED_ROWS = 32, /* up to 8 GiB, and twice as many for each eightfold */
    SUGGESTED_LEAST = 32 << 20,
};

static uint64_t bytes_per_hint(const struct scheme *scheme)
{
    return scheme_record_size(scheme) + scheme_record_size(scheme) / SAVED_PART;
}

uint32_t hint_row_size(const struct scheme *scheme, uint64_t size)
{
    const uint64_t hints = size / bytes_per_hint(scheme);
    return (uint32_t)MIN((hints - MIN(hints, SPARE_HINTS)) / 4, ROW_SIZE_MAX);
}

uint32_t hint_rows_max(const struct scheme *scheme)
{
    return (uint32_t)(scheme_record_size(scheme) / SAVED_PART / 4);
}

uint64_t hint_size_least(const struct scheme *scheme, uint64_t records)
{
    const uint64_t rows = hint_rows_max(scheme);
    const uint64_t row_size = MAX((records + rows - 1) / rows, HINT_ROW_SIZE_MIN);
    return (4 * row_size + SPARE_HINTS) * bytes_per_hint(scheme);
}

uint64_t hint_size_suggested(const struct scheme *scheme, uint64_t records)
{
    const uint64_t data = records * scheme_record_size(scheme);
    uint64_t rows = SUGGESTED_ROWS;
    uint64_t size = SUGGESTED_LEAST;

    for (uint64_t eighths = data >> 33; eighths; eighths /= 8)
        rows *= 2;
    while (size < 4 * data / rows * 15 / 16 || size < 2 * hint_size_least(scheme, records))
        size *= 2;
    return size;
}

/* A table goes from half full to full, so a column has ln 2 of the rows on average. */
struct hint_costs hint_costs(const struct scheme *scheme, uint64_t size, uint64_t records)
{
    const uint64_t reads = MAX(hint_row_size(scheme, size), 1);
    const uint64_t download = scheme->code.k * scheme_share_size(scheme);
    const uint64_t rows = (records + reads - 1) / reads;
    const double column = 0.693 * (double)records / (double)reads;

    return (struct hint_costs){
        .rows = rows,
        .reads = reads,
        .column = (uint64_t)(column * (double)download),
        .upkeep = rows * download,
        .written = (uint64_t)((column + (double)rows) * (double)scheme_record_size(scheme)),
        .first = records * download,
    };
}
