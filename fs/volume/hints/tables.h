/*
 * The table that serves reads and the next one, with their hints and with the segments that they
 * hold. For this folder alone. Whoever changes them has the turn (state.h), as well as the lock.
 */
#pragma once

#include "fs/volume/hints/hint_file.h"
#include "fs/volume/store/parts.h"
#include "pir/hint_table.h"

/* Where a segment's records are. A segment that has this has a user, so its files stay. */
struct hinted {
    uint32_t held[HINT_TABLES];
    uint16_t rows[][HINT_TABLES]; /* by record: its row plus 1, or 0 */
};

struct tables {
    struct hint_file *file;
    uint32_t row_size;
    struct hint_table *cells[HINT_TABLES];
    unsigned current;
    bool built;    /* the current one has been complete. Only then does the next gain records */
    uint64_t owed; /* records that the next one has to gain before the next read */
};

/* Keys sort as the log does. */
uint64_t tables_key(const struct segment *segment, uint32_t record);

/* The segment may be retired. */
struct segment *tables_segment(const struct volume *volume, uint64_t key, uint32_t *record);

/* Its row plus 1, or 0. */
static inline uint32_t tables_row(const struct segment *segment, uint32_t record, unsigned table)
{
    return segment->hinted ? segment->hinted->rows[record][table] : 0;
}

/* Sets that, for a record that is in the cells. */
void tables_set_row(struct volume *volume, struct segment *segment, uint32_t record, unsigned table,
                    uint32_t row);

/* Empties one table. */
void tables_reset(struct volume *volume, struct tables *tables, unsigned table);

/* Gives up the current table, spent or not. The next takes over, and is `built` once complete. */
void tables_advance(struct volume *volume, struct tables *tables);

/* Frees both, and lets go of all segments. */
void tables_clear(struct volume *volume, struct tables *tables);

/* One record on its way in or out. */
struct table_change {
    struct segment *segment;
    uint32_t record;
    const struct blob *bytes; /* NULL to pass it over */
};

/*
 * XORs the records of retired segments out of each table that holds them, and the others into each
 * that should and does not. Waits. After an error, no hint can be trusted.
 */
int tables_apply(struct volume *volume, struct tables *tables, const struct table_change *changes,
                 size_t count, bool sealed);

/* Of the records that can be read. */
struct census {
    uint64_t live;
    uint64_t missing[HINT_TABLES];
    uint64_t dead; /* in either table, and in a retired segment */
    bool has_lost; /* either table holds a record that cannot be read */
};

struct census tables_census(const struct volume *volume);

/* The first `most` records in the log that a table lacks, or that are dead. */
struct parts tables_list_missing(const struct volume *volume, unsigned table, uint64_t most);
struct parts tables_list_dead(const struct volume *volume, uint64_t most);
