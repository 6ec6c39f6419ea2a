#include "fs/volume/catalog/patchset.h"

#include "util/bytes.h"

#include <sqlite3.h>

/* The format is described at the top of SQLite's sqlite3session.c. */
enum {
    TABLE = 'P',
    UNCHANGED = 0,
    VARINT_SIZE_MAX = 5,
};

static uint64_t take_varint(struct reader *reader)
{
    uint64_t value = 0;
    for (int i = 0; i < VARINT_SIZE_MAX; i++) {
        const uint32_t byte = take_small(reader, 1);
        value = value << 7 | (byte & 0x7f);
        if (byte < 0x80)
            return value;
    }
    reader->overrun = true;
    return 0;
}

static bool take_value(struct reader *reader)
{
    const uint32_t type = take_small(reader, 1);
    if (type == SQLITE_INTEGER || type == SQLITE_FLOAT)
        take_span(reader, 8);
    else if (type == SQLITE_TEXT || type == SQLITE_BLOB)
        take_span(reader, take_varint(reader));
    else if (type != SQLITE_NULL && type != UNCHANGED)
        return false;
    return !reader->overrun;
}

bool patchset_is_whole(const uint8_t *bytes, size_t size)
{
    struct reader reader = {bytes, size, false};
    const uint8_t *is_key = NULL; /* by column */
    size_t columns = 0;

    while (reader.left && !reader.overrun) {
        const uint32_t kind = take_small(&reader, 1);
        if (kind == TABLE) {
            columns = take_varint(&reader);
            is_key = take_span(&reader, columns);
            while (!reader.overrun && take_small(&reader, 1)) /* its name */
                continue;
            continue;
        }
        if (!columns || (kind != SQLITE_INSERT && kind != SQLITE_UPDATE && kind != SQLITE_DELETE))
            return false;
        take_span(&reader, 1); /* whether a trigger made it */
        for (size_t i = 0; i < columns; i++) {
            if ((kind != SQLITE_DELETE || is_key[i]) && !take_value(&reader))
                return false;
        }
    }
    return !reader.overrun;
}
