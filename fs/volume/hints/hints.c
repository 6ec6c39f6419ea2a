/* Opening and closing the tables, and the thread that keeps them. */
#include "fs/volume/hints/saved.h"
#include "fs/volume/hints/state.h"
#include "fs/volume/log/log.h"
#include "fs/volume/store/cache.h"
#include "fs/volume/store/cache_folder.h"
#include "pir/hint_size.h"

#include <stdlib.h>
#include <sys/param.h>
#include <syslog.h>
#include <unistd.h>

enum {
    LOOK_INTERVAL = 500,
    DEAD_PATIENCE = 5000,
    INBOX_BYTES = 50 << 20,
    BACKLOG_BYTES = 128 << 20, /* that a table may lack, and a read would still wait for it */
};

struct hints *hints_new(void)
{
    struct hints *hints = mem_zeroed(1, sizeof *hints);

    cond_init(&hints->changed);
    STAILQ_INIT(&hints->inbox);
    hints->folder = -1;
    return hints;
}

void hints_free(struct hints *hints)
{
    if (hints->folder >= 0)
        close(hints->folder);
    pthread_cond_destroy(&hints->changed);
    free(hints);
}

void hints_wake(struct hints *hints)
{
    pthread_cond_broadcast(&hints->changed);
}

/* A writer never waits for the tables: what the inbox has no room for is downloaded later. */
static void post_segment(struct volume *volume, struct segment *segment)
{
    struct hints *hints = volume->hints;
    const size_t room = INBOX_BYTES / scheme_record_size(&volume->scheme);

    if (!hints_are_on(hints) || !parts_are_served(volume) ||
        hints->inbox_records + segment->records > room)
        return;
    struct letter *letter =
        mem_zeroed(1, sizeof *letter + segment->records * sizeof(struct blob *));
    letter->segment = segment;
    segment->users++;
    for (uint32_t i = 0; i < segment->records; i++)
        letter->records[i] = blob_hold(cache_peek(segment, i));
    STAILQ_INSERT_TAIL(&hints->inbox, letter, link);
    hints->inbox_records += segment->records;
    hints_wake(hints);
}

static bool do_any_chore(struct volume *volume)
{
    struct hints *hints = volume->hints;
    bool worked = false;

    turn_take(volume, &hints->turn);
    if (hints_are_on(hints))
        chores_review(volume);
    for (enum chore chore = CHORE_INBOX; !worked && chore <= CHORE_OWED; chore++)
        worked = !volume->stopping && chores_do(volume, chore);
    turn_give(volume, &hints->turn);
    return worked;
}

/* It steps back while anyone else waits for the turn. */
static void keep_tables(struct volume *volume)
{
    struct hints *hints = volume->hints;

    while (!volume->stopping) {
        if (!hints->turn.waiting && do_any_chore(volume))
            hints_wake(hints);
        else if (!volume->stopping)
            cond_wait_until(&hints->changed, &volume->lock, clock_now() + LOOK_INTERVAL);
    }
}

static void restore(struct volume *volume)
{
    struct hints *hints = volume->hints;
    struct blob *saved = cache_folder_load(volume, hints->folder, HINTS_SAVED);
    struct hint_binding binding;

    chores_start_over(volume);
    if (!saved || hint_file_binding(hints->tables.file, false, &binding) != 0 ||
        !saved_restore(volume, &hints->tables, saved, &binding)) {
        chores_start_over(volume);
        hint_file_empty(hints->tables.file);
        cache_folder_remove(hints->folder, HINTS_SAVED);
    }
    blob_drop(saved);
}

static int open_file(struct volume *volume)
{
    struct hints *hints = volume->hints;
    const char *path = volume->options.cache_dir;

    if (!path)
        return errmsg_set(&hints->trouble, -ENOENT,
                          "there is no cache folder; name one with cache_dir=DIR");
    hints->folder = cache_folder_lock(path, volume->keyring.id, "hints");
    const int fd = hints->folder < 0 ? hints->folder : cache_folder_file(hints->folder, "hints");
    if (fd < 0)
        return errmsg_set(&hints->trouble, fd, "they cannot be kept in %s: %s", path,
                          fd == -EBUSY ? "another client of this volume has them"
                                       : errmsg_reason(fd));
    hints->tables.row_size =
        MAX(hint_row_size(&volume->scheme, volume->options.hints), HINT_ROW_SIZE_MIN);
    hints->tables.file = hint_file_new(volume, fd, 2 * hints->tables.row_size);
    return 0;
}

void hints_start(struct volume *volume)
{
    if (!volume->options.hints)
        return;
    if (open_file(volume) != 0) {
        core_log(volume, LOG_WARNING, "hints are off: %s", volume->hints->trouble.text);
        return;
    }
    restore(volume);
    chores_review(volume);
    log_observe(volume, post_segment);
    core_spawn(volume, keep_tables);
}

void hints_release_dead(struct volume *volume)
{
    struct hints *hints = volume->hints;

    if (!hints->tables.file || (!tables_census(volume).dead && STAILQ_EMPTY(&hints->inbox)))
        return;
    turn_take(volume, &hints->turn);
    const int64_t patience = clock_now() + DEAD_PATIENCE;
    while (clock_now() < patience &&
           (chores_do(volume, CHORE_INBOX) || chores_do(volume, CHORE_DEAD)))
        continue;
    if (tables_census(volume).dead)
        chores_start_over(volume);
    turn_give(volume, &hints->turn);
    hints_wake(hints);
}

static int save(struct volume *volume)
{
    struct hints *hints = volume->hints;
    struct hint_binding binding;

    while (chores_do(volume, CHORE_INBOX))
        continue;
    if (!hints->in_use || !hints_are_on(hints) || tables_census(volume).dead)
        return 0;
    int error = hint_file_binding(hints->tables.file, true, &binding);
    if (!error) {
        struct blob *saved = saved_make(volume, &hints->tables, &binding);
        error = cache_folder_save(volume, hints->folder, HINTS_SAVED, saved);
        blob_drop(saved);
    }
    return error;
}

void hints_stop(struct volume *volume)
{
    struct hints *hints = volume->hints;
    const int error = hints->tables.file ? save(volume) : 0;

    if (error)
        core_log(volume, LOG_WARNING, "the hints were not saved, and will be built again: %s",
                 errmsg_reason(error));
    chores_empty_inbox(hints);
    tables_clear(volume, &hints->tables);
}

static bool is_ready(const struct volume *volume, const struct census *census)
{
    const struct hints *hints = volume->hints;
    const uint64_t missing = census->missing[hints->tables.current];

    return hints_are_on(hints) && hints->tables.built && !census->has_lost &&
           parts_are_served(volume) && clock_now() >= hints->stalled_until &&
           missing <= BACKLOG_BYTES / scheme_record_size(&volume->scheme);
}

bool hints_are_ready(const struct volume *volume)
{
    if (!volume->hints->tables.file)
        return false;
    const struct census census = tables_census(volume);
    return is_ready(volume, &census);
}

/* A column costs about 0.7 records a row, and the next table one more. A pass costs all the rows.
 */
size_t hints_worthwhile(const struct volume *volume, size_t records)
{
    return MIN(records, volume->hints->tables.row_size) / 2;
}

void hints_describe(const struct volume *volume, struct hint_status *status)
{
    const struct hints *hints = volume->hints;
    const struct tables *tables = &hints->tables;

    *status = (struct hint_status){.columns = hints->columns,
                                   .column_bytes = hints->column_bytes,
                                   .table_bytes = hints->table_bytes};
    if (!hints_are_on(hints)) {
        status->detail = hints->trouble;
        return;
    }
    const struct census census = tables_census(volume);
    const bool ready = is_ready(volume, &census);
    const uint64_t missing = census.missing[ready ? !tables->current : tables->current];

    status->state = ready ? HINTS_READY : HINTS_BUILDING;
    status->percent = census.live ? (unsigned)(100 * (census.live - missing) / census.live) : 100;
    if (!parts_are_served(volume))
        errmsg_write(&status->detail,
                     "they need %u backends that are up, and are directories or "
                     "nodes of this release",
                     volume->scheme.code.k);
}
