#include "fs/volume/hints/tables.h"

#include <stdlib.h>

enum {
    RECORD_BITS = 20 /* no share file has room for more records */
};

/* The columns that one change touches, or HINT_NOWHERE. */
struct update {
    uint32_t columns[HINT_TABLES], rows[HINT_TABLES];
};

struct applying {
    const struct volume *volume;
    struct hint_file *file;
    const struct table_change *changes;
    struct update *updates;
    bool sealed;
    atomic_int error;
};

uint64_t tables_key(const struct segment *segment, uint32_t record)
{
    return (segment->number << RECORD_BITS | record) + 1;
}

struct segment *tables_segment(const struct volume *volume, uint64_t key, uint32_t *record)
{
    *record = (uint32_t)(key - 1) & ((1U << RECORD_BITS) - 1);
    return segments_all(volume)[segments_search(volume, (key - 1) >> RECORD_BITS)];
}

static void let_go_if_empty(struct volume *volume, struct segment *segment)
{
    if (segment->hinted->held[0] || segment->hinted->held[1])
        return;
    free(segment->hinted);
    segment->hinted = NULL;
    segment->users--;
    if (segment->state == SEGMENT_RETIRED)
        core_announce(volume); /* it can be swept now */
}

void tables_set_row(struct volume *volume, struct segment *segment, uint32_t record, unsigned table,
                    uint32_t row)
{
    if (!segment->hinted) {
        segment->hinted = mem_zeroed(1, sizeof *segment->hinted +
                                            segment->records * sizeof *segment->hinted->rows);
        segment->users++;
    }
    segment->hinted->held[table] +=
        (uint32_t)((row != 0) - (tables_row(segment, record, table) != 0));
    segment->hinted->rows[record][table] = (uint16_t)row;
    let_go_if_empty(volume, segment);
}

static void forget(struct volume *volume, struct tables *tables, unsigned table)
{
    hint_table_free(tables->cells[table]);
    tables->cells[table] = NULL;
    for (size_t i = 0; i < segments_count(volume); i++) {
        struct segment *segment = segments_all(volume)[i];
        if (!segment->hinted)
            continue;
        for (uint32_t record = 0; record < segment->records; record++)
            segment->hinted->rows[record][table] = 0;
        segment->hinted->held[table] = 0;
        let_go_if_empty(volume, segment);
    }
}

void tables_reset(struct volume *volume, struct tables *tables, unsigned table)
{
    forget(volume, tables, table);
    tables->cells[table] = hint_table_new(2 * tables->row_size, tables->row_size);
    hint_file_set_half(tables->file, table, NULL);
    tables->built &= table != tables->current;
    tables->owed = 0;
}

void tables_advance(struct volume *volume, struct tables *tables)
{
    tables_reset(volume, tables, tables->current);
    tables->current = !tables->current;
}

void tables_clear(struct volume *volume, struct tables *tables)
{
    for (unsigned table = 0; table < HINT_TABLES; table++)
        forget(volume, tables, table);
    hint_file_free(tables->file);
    tables->file = NULL;
}

/* With the lock, it notes which tables change. Without, it finds the cells. */
static struct update find_work(const struct tables *tables, const struct table_change *change)
{
    struct update update;

    for (unsigned table = 0; table < HINT_TABLES; table++) {
        const uint32_t row = tables_row(change->segment, change->record, table);
        const bool due = change->segment->state == SEGMENT_RETIRED
                             ? row != 0
                             : !row && (table == tables->current || tables->built);
        update.rows[table] = row;
        update.columns[table] = due && change->bytes ? 0 : HINT_NOWHERE;
    }
    return update;
}

static void move_cells(struct tables *tables, const struct table_change *change,
                       struct update *update)
{
    const uint64_t key = tables_key(change->segment, change->record);

    for (unsigned table = 0; table < HINT_TABLES; table++) {
        if (update->columns[table] == HINT_NOWHERE)
            continue;
        if (update->rows[table]) {
            update->columns[table] =
                hint_table_remove(tables->cells[table], update->rows[table] - 1, key);
            update->rows[table] = 0;
        } else {
            const struct hint_cell cell = hint_table_add(tables->cells[table], key);
            update->columns[table] = cell.column;
            update->rows[table] = cell.row + 1;
        }
    }
}

static void update_hints(void *context, size_t index)
{
    struct applying *job = context;
    const struct table_change *change = &job->changes[index];
    const uint32_t *columns = job->updates[index].columns;

    if (columns[0] == HINT_NOWHERE && columns[1] == HINT_NOWHERE)
        return;
    struct blob *sealed = job->sealed ? NULL : blob_pool_take(job->volume->records);
    if (sealed)
        segment_seal(job->volume, change->segment, change->record, change->bytes->bytes,
                     sealed->bytes);
    for (unsigned table = 0; table < HINT_TABLES && !job->error; table++) {
        const int error = columns[table] == HINT_NOWHERE
                              ? 0
                              : hint_file_xor(job->file, table, columns[table],
                                              (sealed ? sealed : change->bytes)->bytes);
        if (error)
            job->error = error;
    }
    blob_drop(sealed);
}

int tables_apply(struct volume *volume, struct tables *tables, const struct table_change *changes,
                 size_t count, bool sealed)
{
    struct applying job = {volume, tables->file, changes, mem_zeroed(count, sizeof *job.updates),
                           sealed};

    for (size_t i = 0; i < count; i++)
        job.updates[i] = find_work(tables, &changes[i]);
    core_unlock(volume);
    for (size_t i = 0; i < count; i++)
        move_cells(tables, &changes[i], &job.updates[i]);
    thread_each(thread_cores(), count, update_hints, &job);
    core_lock(volume);
    for (size_t i = 0; i < count; i++) {
        for (unsigned table = 0; table < HINT_TABLES; table++) {
            if (job.updates[i].columns[table] != HINT_NOWHERE)
                tables_set_row(volume, changes[i].segment, changes[i].record, table,
                               job.updates[i].rows[table]);
        }
    }
    free(job.updates);
    return job.error;
}

static uint32_t held_by(const struct segment *segment, unsigned table)
{
    return segment->hinted ? segment->hinted->held[table] : 0;
}

static void count_with_losses(const struct volume *volume, const struct segment *segment,
                              struct census *census)
{
    for (uint32_t record = 0; record < segment->records; record++) {
        const bool lost = segment_is_lost(volume, segment, record);
        census->live += !lost;
        for (unsigned table = 0; table < HINT_TABLES; table++) {
            census->missing[table] += !lost && !tables_row(segment, record, table);
            census->has_lost |= lost && tables_row(segment, record, table);
        }
    }
}

struct census tables_census(const struct volume *volume)
{
    struct census census = {0};

    for (size_t i = 0; i < segments_count(volume); i++) {
        const struct segment *segment = segments_all(volume)[i];
        if (segment->state == SEGMENT_RETIRED && segment->hinted) {
            census.dead += segment->records;
        } else if (segment->state == SEGMENT_STORED && segment_has_losses(volume, segment)) {
            count_with_losses(volume, segment, &census);
        } else if (segment->state == SEGMENT_STORED) {
            census.live += segment->records;
            for (unsigned table = 0; table < HINT_TABLES; table++)
                census.missing[table] += segment->records - held_by(segment, table);
        }
    }
    return census;
}

struct parts tables_list_missing(const struct volume *volume, unsigned table, uint64_t most)
{
    struct parts parts = {0};

    for (size_t i = 0; most && i < segments_count(volume); i++) {
        struct segment *segment = segments_all(volume)[i];
        if (segment->state != SEGMENT_STORED || held_by(segment, table) == segment->records)
            continue;
        for (uint32_t record = 0; most && record < segment->records; record++) {
            if (!tables_row(segment, record, table) && !segment_is_lost(volume, segment, record)) {
                parts_add(&parts, segment, record);
                most--;
            }
        }
    }
    return parts;
}

struct parts tables_list_dead(const struct volume *volume, uint64_t most)
{
    struct parts parts = {0};

    for (size_t i = 0; most && i < segments_count(volume); i++) {
        struct segment *segment = segments_all(volume)[i];
        if (segment->state != SEGMENT_RETIRED || !segment->hinted)
            continue;
        for (uint32_t record = 0; most && record < segment->records; record++) {
            if (tables_row(segment, record, 0) || tables_row(segment, record, 1)) {
                parts_add(&parts, segment, record);
                most--;
            }
        }
    }
    return parts;
}
