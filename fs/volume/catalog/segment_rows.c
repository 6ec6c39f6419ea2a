#include "fs/volume/catalog/segment_rows.h"

#include "fs/volume/catalog/query.h"

#include <sys/param.h>
#include <sys/stat.h>

void segment_rows_insert(struct catalog *catalog, uint64_t number,
                         const uint8_t id[SEGMENT_ID_SIZE], uint32_t records)
{
    EXECUTE(catalog, "INSERT INTO segment VALUES(?, ?, ?)", NUMBER(number),
            BYTES(id, SEGMENT_ID_SIZE), NUMBER(records));
}

void segment_rows_delete(struct catalog *catalog, uint64_t number)
{
    EXECUTE(catalog, "DELETE FROM segment WHERE number = ?", NUMBER(number));
}

struct segment_row *segment_rows_all(struct catalog *catalog, size_t *count)
{
    sqlite3_stmt *row = catalog_query(catalog, "SELECT * FROM segment ORDER BY number");
    struct segment_row *all = NULL;

    for (*count = 0; row_next(row); ++*count) {
        all = mem_grow(all, *count, sizeof *all);
        all[*count] = (struct segment_row){row_number(row, 0), {0}, (uint32_t)row_number(row, 2)};
        row_bytes(row, 1, all[*count].id, SEGMENT_ID_SIZE);
    }
    return all;
}

static bool extents_make_sense(struct catalog *catalog, size_t payload)
{
    sqlite3_stmt *row =
        catalog_query(catalog, "SELECT ino, stop, length, position, records FROM extent LEFT JOIN "
                               "segment ON number = segment ORDER BY ino, stop");
    uint64_t ino = 0;
    uint64_t reached = 0;
    bool valid = true;

    while (valid && row_next(row)) {
        const uint64_t stop = row_number(row, 1);
        const uint64_t length = row_number(row, 2);
        const uint64_t position = row_number(row, 3);
        const uint64_t size = row_number(row, 4) * payload;

        reached = row_number(row, 0) == ino ? reached : 0;
        valid = position < size && length - 1 < size - position && stop <= INT64_MAX &&
                stop >= length && stop - length >= reached;
        ino = row_number(row, 0);
        reached = stop;
    }
    row_stop(row);
    return valid;
}

bool segment_rows_make_sense(struct catalog *catalog, size_t payload, size_t records_max)
{
    const uint64_t next = MAX(row_single(catalog_query(catalog, "SELECT next FROM counter")), 2);

    return next < INT64_MAX / 2 &&
           !row_single(QUERY(catalog,
                             "SELECT 1 FROM segment WHERE typeof(id) != 'blob' OR length(id) != ? "
                             "OR typeof(records) != 'integer' OR records NOT BETWEEN 1 AND ? "
                             "OR number NOT BETWEEN 1 AND ? - 1",
                             NUMBER(SEGMENT_ID_SIZE), NUMBER(records_max), NUMBER(next))) &&
           row_single(catalog_query(catalog, "SELECT max(ino) FROM inode")) < next &&
           S_ISDIR(row_single(catalog_query(catalog, "SELECT mode FROM inode WHERE ino = 1"))) &&
           extents_make_sense(catalog, payload) && !catalog_is_broken(catalog);
}
