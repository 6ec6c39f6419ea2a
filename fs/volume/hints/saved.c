#include "fs/volume/hints/saved.h"

#include "pir/hint_size.h"
#include "util/bytes.h"

#include <stdlib.h>

enum {
    SAVED_VERSION = 1,
    BINDING_SIZE = SALT_SIZE + 16,
    HEAD_SIZE = 1 + BINDING_SIZE + 4 + 2 + 8 + 4,
    SEGMENT_SIZE = 8 + SEGMENT_ID_SIZE,
    TABLE_HEAD_SIZE = SALT_SIZE + 8,
    COLUMN_SIZE = 5,
};

/* A cell is saved as a number: 0 for none, or else its record's among those of the listed segments.
 */
struct numbering {
    size_t count;
    struct segment **segments;
    uint64_t *firsts; /* the number of each one's first record */
    uint64_t end;
};

static void number_segment(struct numbering *numbering, struct segment *segment)
{
    numbering->segments = mem_grow(numbering->segments, numbering->count, sizeof(struct segment *));
    numbering->firsts = mem_grow(numbering->firsts, numbering->count, sizeof(uint64_t));
    numbering->segments[numbering->count] = segment;
    numbering->firsts[numbering->count++] = numbering->end;
    numbering->end += segment->records;
}

/* The last segment whose first number, or else its first key, is no more than `value`. */
static size_t search(const struct numbering *numbering, uint64_t value, bool by_key)
{
    size_t low = 0;
    for (size_t high = numbering->count; high - low > 1;) {
        const size_t middle = (low + high) / 2;
        if ((by_key ? tables_key(numbering->segments[middle], 0) : numbering->firsts[middle]) <=
            value)
            low = middle;
        else
            high = middle;
    }
    return low;
}

static uint64_t number_of(const struct numbering *numbering, uint64_t key)
{
    if (key == HINT_EMPTY || !numbering->count)
        return 0;
    const size_t index = search(numbering, key, true);
    return numbering->firsts[index] + (key - tables_key(numbering->segments[index], 0));
}

static void put_binding(uint8_t **at, const struct hint_binding *binding)
{
    put_bytes(at, binding->token, SALT_SIZE);
    put_number(at, binding->inode, 8);
    put_number(at, binding->changed, 8);
}

static void put_table(uint8_t **at, const struct tables *tables, unsigned table,
                      const struct numbering *numbering)
{
    const struct hint_table *cells = tables->cells[table];
    const struct hint_half *half = hint_file_half(tables->file, table);
    const uint32_t width = hint_table_width(cells);

    put_bytes(at, half->salt, SALT_SIZE);
    put_number(at, width, 4);
    put_number(at, hint_table_height(cells), 4);
    for (uint32_t index = 0; index < width; index++) {
        put_number(at, hint_table_column(cells, index), 4);
        put_number(at, half->written[hint_table_column(cells, index)], 1);
    }
    for (uint32_t row = 0; row < hint_table_height(cells); row++) {
        for (uint32_t index = 0; index < width; index++)
            put_number(at, number_of(numbering, hint_table_key(cells, row, index)), 4);
    }
}

struct blob *saved_make(const struct volume *volume, const struct tables *tables,
                        const struct hint_binding *binding)
{
    struct numbering numbering = {.end = 1};

    for (size_t i = 0; i < segments_count(volume); i++) {
        if (segments_all(volume)[i]->hinted)
            number_segment(&numbering, segments_all(volume)[i]);
    }
    size_t size = HEAD_SIZE + numbering.count * SEGMENT_SIZE;
    for (unsigned table = 0; table < HINT_TABLES; table++)
        size += TABLE_HEAD_SIZE +
                hint_table_width(tables->cells[table]) *
                    (COLUMN_SIZE + (size_t)4 * hint_table_height(tables->cells[table]));

    struct blob *saved = blob_new(size);
    uint8_t *at = saved->bytes;
    put_number(&at, SAVED_VERSION, 1);
    put_binding(&at, binding);
    put_number(&at, tables->row_size, 4);
    put_number(&at, tables->current, 1);
    put_number(&at, tables->built, 1);
    put_number(&at, tables->owed, 8);
    put_number(&at, numbering.count, 4);
    for (size_t i = 0; i < numbering.count; i++) {
        put_number(&at, numbering.segments[i]->number, 8);
        put_bytes(&at, numbering.segments[i]->id, SEGMENT_ID_SIZE);
    }
    for (unsigned table = 0; table < HINT_TABLES; table++)
        put_table(&at, tables, table, &numbering);
    free(numbering.segments);
    free(numbering.firsts);
    return saved;
}

static bool take_segments(const struct volume *volume, struct reader *reader,
                          struct numbering *numbering)
{
    for (uint32_t count = take_small(reader, 4); count; count--) {
        struct segment *segment = segments_find(volume, take_number(reader, 8));
        const uint8_t *id = take_span(reader, SEGMENT_ID_SIZE);
        if (!segment || !id || memcmp(id, segment->id, SEGMENT_ID_SIZE) != 0)
            return false;
        number_segment(numbering, segment);
    }
    return !reader->overrun;
}

static bool take_columns(struct reader *reader, struct tables *tables, unsigned table,
                         struct hint_half *half, uint32_t width)
{
    const uint32_t most = 2 * tables->row_size;
    uint32_t *columns = mem_zeroed(width, sizeof *columns);
    bool *live = mem_zeroed(most, sizeof *live);
    bool valid = true;

    half->written = mem_zeroed(most, sizeof *half->written);
    for (uint32_t index = 0; valid && index < width; index++) {
        const uint32_t column = columns[index] = take_small(reader, 4);
        valid = column < most && !live[column];
        if (valid) {
            live[column] = true;
            half->written[column] = take_small(reader, 1);
        }
    }
    hint_table_free(tables->cells[table]);
    tables->cells[table] = hint_table_resume(columns, width, tables->row_size);
    hint_file_set_half(tables->file, table, half);
    free(half->written);
    free(live);
    free(columns);
    return valid && !reader->overrun;
}

static bool take_cell(struct volume *volume, struct tables *tables, unsigned table,
                      const struct numbering *numbering, uint64_t number, struct hint_cell cell)
{
    if (!number)
        return true;
    if (number >= numbering->end || !numbering->count)
        return false;
    const size_t index = search(numbering, number, false);
    struct segment *segment = numbering->segments[index];
    const uint32_t record = (uint32_t)(number - numbering->firsts[index]);

    if (tables_row(segment, record, table) ||
        !hint_table_put(tables->cells[table], cell.row, cell.column, tables_key(segment, record)))
        return false;
    tables_set_row(volume, segment, record, table, cell.row + 1);
    return true;
}

static bool take_table(struct volume *volume, struct reader *reader, struct tables *tables,
                       unsigned table, const struct numbering *numbering)
{
    struct hint_half half;

    take_bytes(reader, half.salt, SALT_SIZE);
    const uint32_t width = take_small(reader, 4);
    const uint32_t height = take_small(reader, 4);
    bool valid = tables->row_size <= width && width <= 2 * tables->row_size &&
                 height <= 2 * hint_rows_max(&volume->scheme) &&
                 take_columns(reader, tables, table, &half, width);

    for (uint32_t row = 0; valid && row < height; row++) {
        for (uint32_t index = 0; valid && index < width; index++)
            valid = take_cell(volume, tables, table, numbering, take_small(reader, 4),
                              (struct hint_cell){row, index}) &&
                    !reader->overrun;
    }
    return valid;
}

bool saved_restore(struct volume *volume, struct tables *tables, const struct blob *saved,
                   const struct hint_binding *binding)
{
    struct reader reader = {saved->bytes, saved->size, false};
    struct numbering numbering = {.end = 1};
    uint8_t expected[BINDING_SIZE];
    uint8_t found[BINDING_SIZE];

    put_binding(&(uint8_t *){expected}, binding);
    bool valid = take_small(&reader, 1) == SAVED_VERSION;
    take_bytes(&reader, found, sizeof found);
    valid &= memcmp(found, expected, sizeof found) == 0;
    valid &= take_small(&reader, 4) == tables->row_size;
    tables->current = take_small(&reader, 1) != 0;
    tables->built = take_small(&reader, 1);
    tables->owed = take_number(&reader, 8);
    valid = valid && take_segments(volume, &reader, &numbering);
    for (unsigned table = 0; valid && table < HINT_TABLES; table++)
        valid = take_table(volume, &reader, tables, table, &numbering);
    free(numbering.segments);
    free(numbering.firsts);
    return valid && !reader.left;
}
