/*
 * One batch of reads. The whole union of its columns is downloaded, in the order of the log,
 * whatever is cached or wanted. Every record that comes is verified and then costs the same work,
 * decoy or not.
 */
#include "fs/volume/hints/state.h"
#include "util/bytes.h"

#include <stdlib.h>
#include <sys/param.h>
#include <syslog.h>

enum {
    FINISHING_BYTES =
        256 << 20 /* that the next table may lack, and a read would still wait for it */
};

struct batch_work {
    struct volume *volume;
    struct hint_plan plan;
    size_t columns;
    size_t *downloads;   /* the steps that are downloaded, in order */
    struct blob **sums;  /* by spent column, and one more for decoys */
    struct blob **found; /* by step: the sealed record, if it is wanted */
    bool *wanted;        /* likewise */
    bool lost;
    atomic_int error;

    /* While a chunk is added. */
    size_t first;
    struct blob **records;
};

/* It goes by the whole log, so whether a read waits does not depend on which records it wants. */
static bool has_all_up_to(const struct volume *volume, uint64_t last)
{
    struct parts missing = tables_list_missing(volume, volume->hints->tables.current, 1);
    const bool all = !missing.count || missing.all->segment->number > last;

    free(missing.all);
    return all;
}

static bool catch_up(struct volume *volume, uint64_t last)
{
    while (!has_all_up_to(volume, last)) {
        if (!chores_do(volume, CHORE_INBOX) && !chores_do(volume, CHORE_CURRENT))
            return false;
    }
    return true;
}

static uint64_t last_stored(const struct volume *volume)
{
    for (size_t i = segments_count(volume); i--;) {
        if (segments_all(volume)[i]->state == SEGMENT_STORED)
            return segments_all(volume)[i]->number;
    }
    return 0;
}

static void take_next_table(struct volume *volume, size_t columns)
{
    struct tables *tables = &volume->hints->tables;
    const uint64_t patience = FINISHING_BYTES / scheme_record_size(&volume->scheme) +
                              (uint64_t)columns * hint_table_rows(tables->cells[tables->current]);
    const bool near = tables_census(volume).missing[!tables->current] <= patience;

    tables_advance(volume, tables);
    tables->built = near;
}

/* Waits until the current table has the log as it is now, and enough columns. */
static bool prepare(struct volume *volume, size_t columns)
{
    struct hints *hints = volume->hints;
    struct tables *tables = &hints->tables;
    const uint64_t last = last_stored(volume);

    if (!hints_are_ready(volume) || !chores_mark_in_use(volume))
        return false;
    while (chores_do(volume, CHORE_OWED))
        continue;
    if (hints_are_on(hints) && hint_table_reads_left(tables->cells[tables->current]) < columns)
        take_next_table(volume, columns);
    return tables->built && catch_up(volume, last) && hints_are_on(hints) && tables->built &&
           !tables_census(volume).has_lost;
}

static int by_key(const void *key, const void *step)
{
    const uint64_t a = *(const uint64_t *)key;
    const uint64_t b = ((const struct hint_step *)step)->key;
    return (a > b) - (a < b);
}

static size_t step_of(const struct batch_work *work, uint64_t key)
{
    const struct hint_step *steps = work->plan.steps;
    const struct hint_step *step = bsearch(&key, steps, work->plan.count, sizeof *step, by_key);
    return (size_t)(step - steps);
}

static void note_error(struct batch_work *work, int error)
{
    if (error)
        work->error = error;
}

/* Waits. */
static void plan(struct batch_work *work, const struct hint_want *wants)
{
    struct volume *volume = work->volume;
    struct tables *tables = &volume->hints->tables;

    core_unlock(volume);
    hint_table_plan(tables->cells[tables->current], wants, work->columns, &work->plan);
    work->found = mem_zeroed(work->plan.count, sizeof(struct blob *));
    work->wanted = mem_zeroed(work->plan.count, sizeof *work->wanted);
    work->sums = mem_zeroed(work->columns + 1, sizeof(struct blob *));
    for (size_t i = 0; i <= work->columns; i++)
        work->sums[i] = blob_pool_take(volume->records);
    for (size_t i = 0; i < work->columns; i++) {
        note_error(work, hint_file_read(tables->file, tables->current, work->plan.spent[i],
                                        work->sums[i]->bytes));
        if (wants[i].key != HINT_EMPTY)
            work->wanted[step_of(work, wants[i].key)] = true;
    }
    core_lock(volume);
}

static struct parts list_downloads(struct batch_work *work)
{
    struct parts parts = {0};
    size_t count = 0;

    work->downloads = mem_zeroed(work->plan.count, sizeof *work->downloads);
    for (size_t i = 0; i < work->plan.count; i++) {
        uint32_t record = 0;
        if (!work->plan.steps[i].downloaded)
            continue;
        struct segment *segment = tables_segment(work->volume, work->plan.steps[i].key, &record);
        parts_add(&parts, segment, record);
        work->downloads[count++] = i;
    }
    return parts;
}

static void move_record(void *context, size_t index)
{
    struct batch_work *work = context;
    const struct tables *tables = &work->volume->hints->tables;
    const struct hint_step *step = &work->plan.steps[work->downloads[work->first + index]];

    note_error(work,
               hint_file_xor(tables->file, tables->current, step->to, work->records[index]->bytes));
}

/* The download goes on to its end after any fault, so that stopping points at no record. */
static bool take_records(void *context, size_t first, size_t count, struct blob **records)
{
    struct batch_work *work = context;

    for (size_t i = 0; i < count; i++)
        work->lost |= !records[i];
    if (work->lost)
        return true;
    work->first = first;
    work->records = records;
    core_unlock(work->volume);
    thread_each(thread_cores(), count, move_record, work);
    for (size_t i = 0; i < count; i++) {
        const size_t step = work->downloads[first + i];
        const uint32_t from = work->plan.steps[step].from;
        hint_xor(work->volume, work->sums[from == HINT_NOWHERE ? work->columns : from]->bytes,
                 records[i]->bytes);
        if (work->wanted[step]) {
            work->found[step] = records[i];
            records[i] = NULL;
        }
    }
    core_lock(work->volume);
    return true;
}

/*
 * What is left of a hint is the one record of its column that was not downloaded, or else zero.
 * Returns false if a hint is damaged. Without the lock.
 */
static bool use_sums(struct batch_work *work)
{
    const struct tables *tables = &work->volume->hints->tables;
    bool sound = true;

    for (size_t i = 0; i < work->plan.count; i++) {
        const struct hint_step *step = &work->plan.steps[i];
        if (step->downloaded)
            continue;
        work->found[i] = work->sums[step->from];
        work->sums[step->from] = NULL;
        note_error(work,
                   hint_file_xor(tables->file, tables->current, step->to, work->found[i]->bytes));
    }
    for (size_t i = 0; i < work->columns; i++) {
        if (!work->sums[i])
            continue;
        sound &= all_zero(work->sums[i]->bytes, work->sums[i]->size);
        note_error(
            work, hint_file_xor(tables->file, tables->current, HINT_NOWHERE, work->sums[i]->bytes));
    }
    return sound;
}

/* Waits. */
static bool conclude(struct batch_work *work, const struct hint_request *requests,
                     const struct hint_want *wants, struct blob **records)
{
    struct volume *volume = work->volume;

    core_unlock(volume);
    bool sound = use_sums(work);
    for (size_t i = 0; i < work->columns; i++) {
        if (wants[i].key == HINT_EMPTY)
            continue;
        records[i] = blob_pool_take(volume->records);
        sound &=
            segment_unseal_to(volume, requests[i].segment, requests[i].record,
                              work->found[step_of(work, wants[i].key)]->bytes, records[i]->bytes);
    }
    core_lock(volume);
    return sound;
}

static void clear(struct batch_work *work)
{
    blobs_drop(work->found, work->plan.count);
    blobs_drop(work->sums, work->columns + 1);
    free(work->found);
    free(work->sums);
    free(work->wanted);
    free(work->downloads);
    hint_plan_clear(&work->plan);
}

/* A record that the table lacks is lost, or has died since it was asked for. */
static struct hint_want *list_wants(const struct tables *tables,
                                    const struct hint_request *requests, size_t count)
{
    struct hint_want *wants = mem_zeroed(count, sizeof *wants);

    for (size_t i = 0; i < count; i++) {
        const struct segment *segment = requests[i].segment;
        const uint32_t row = segment ? tables_row(segment, requests[i].record, tables->current) : 0;
        if (row)
            wants[i] = (struct hint_want){tables_key(segment, requests[i].record), row - 1};
    }
    return wants;
}

/* A batch that cannot finish leaves hints that do not match the cells, whichever record failed. */
static void give_up(struct volume *volume, const struct batch_work *work)
{
    if (work->error && work->error != -ENODATA) {
        chores_fail(volume, work->error);
    } else if (work->lost) {
        tables_advance(volume, &volume->hints->tables);
    } else {
        core_log(volume, LOG_WARNING, "the hints are damaged, and will be built again");
        chores_start_over(volume);
    }
}

static bool run(struct volume *volume, const struct hint_request *requests, size_t count,
                int64_t departure, struct blob **records)
{
    struct hints *hints = volume->hints;
    struct tables *tables = &hints->tables;
    struct hint_want *wants = list_wants(tables, requests, count);
    struct batch_work work = {volume, .columns = count};

    plan(&work, wants);
    const struct parts_job job = {list_downloads(&work), .sealed = true, .kept = count,
                                  .take = take_records, .context = &work};
    core_unlock(volume);
    clock_sleep_until(departure);
    core_lock(volume);
    hints->column_bytes += parts_download(volume, &job);
    hints->columns += count;
    tables->owed += (uint64_t)count * hint_table_rows(tables->cells[tables->current]);

    const bool done = !work.lost && conclude(&work, requests, wants, records) && !work.error;
    if (!done) {
        blobs_drop(records, count);
        give_up(volume, &work);
    }
    clear(&work);
    free(job.parts.all);
    free(wants);
    return done;
}

bool hints_read(struct volume *volume, const struct hint_request *requests, size_t count,
                int64_t departure, struct blob **records)
{
    struct hints *hints = volume->hints;

    turn_take(volume, &hints->turn);
    const bool done = prepare(volume, count) && run(volume, requests, count, departure, records);
    turn_give(volume, &hints->turn);
    hints_wake(hints);
    return done;
}
