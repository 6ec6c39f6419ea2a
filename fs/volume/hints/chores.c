/*
 * Keeps the tables in step with the log. What is downloaded follows from the log and from the
 * number of columns used, never from which records were wanted or are cached (privacy rule 6).
 */
#include "fs/volume/backends/members.h"
#include "fs/volume/hints/state.h"
#include "fs/volume/store/cache_folder.h"
#include "pir/hint_size.h"
#include "util/size.h"

#include <stdlib.h>
#include <sys/param.h>
#include <syslog.h>

/*
 * A node works in order, so reads, commits and the unmount all wait behind a chore's download. Its
 * size follows the speed of the link.
 */
enum {
    STEP_LEAST = 1536 << 10,
    PACE_MAX = 6,
    QUICK_STEP = 250,
    SLOW_STEP = 750,
};

enum {
    OFF_TIME = 10 * 60 * 1000,
    STALL_TIME = 5000,
};

struct loading {
    struct volume *volume;
    struct table_change *changes;
    size_t arrived;
    int error;
};

static void drop_letter(struct hints *hints, struct letter *letter)
{
    hints->inbox_records -= letter->segment->records;
    blobs_drop(letter->records, letter->segment->records);
    letter->segment->users--;
    free(letter);
}

static struct letter *take_letter(struct hints *hints)
{
    struct letter *letter = STAILQ_FIRST(&hints->inbox);

    if (letter)
        STAILQ_REMOVE_HEAD(&hints->inbox, link);
    return letter;
}

void chores_empty_inbox(struct hints *hints)
{
    for (struct letter *letter; (letter = take_letter(hints));)
        drop_letter(hints, letter);
}

void chores_start_over(struct volume *volume)
{
    for (unsigned table = 0; table < HINT_TABLES; table++)
        tables_reset(volume, &volume->hints->tables, table);
}

static void turn_off(struct volume *volume, const struct errmsg *reason)
{
    struct hints *hints = volume->hints;

    if (strcmp(hints->trouble.text, reason->text) != 0)
        core_log(volume, LOG_WARNING, "hints are off: %s", reason->text);
    hints->trouble = *reason;
    hints->off_until = clock_now() + OFF_TIME;
    chores_start_over(volume);
    chores_empty_inbox(hints);
    hint_file_empty(hints->tables.file);
    hints->in_use = false; /* the token has gone too */
}

void chores_fail(struct volume *volume, int error)
{
    struct errmsg reason;

    errmsg_write(&reason, "their file in %s cannot be used: %s", volume->options.cache_dir,
                 errmsg_reason(error));
    turn_off(volume, &reason);
}

bool chores_mark_in_use(struct volume *volume)
{
    struct hints *hints = volume->hints;

    if (hints->in_use)
        return true;
    core_unlock(volume);
    const int error = hint_file_rebind(hints->tables.file);
    cache_folder_remove(hints->folder, HINTS_SAVED);
    core_lock(volume);
    hints->in_use = !error;
    if (error)
        chores_fail(volume, error);
    return !error;
}

/* While backends are away, a record that cannot be read may come back, and no read could be served.
 */
void chores_review(struct volume *volume)
{
    const struct census census = tables_census(volume);
    const uint64_t least = hint_size_least(&volume->scheme, census.live);
    const bool readable = nodeset_count(members_up(volume)) >= volume->scheme.code.k;
    const uint64_t shortfall =
        volume->hints->in_use ? 0 : hint_file_shortfall(volume->hints->tables.file);
    struct errmsg reason = {""};

    if (volume->options.hints < least)
        errmsg_write(&reason,
                     "hints=%s is too small for this volume; it needs at least %s, and "
                     "works well with hints=%s",
                     size_exact(volume->options.hints).text, size_show(least).text,
                     size_exact(hint_size_suggested(&volume->scheme, census.live)).text);
    else if (shortfall)
        errmsg_write(&reason,
                     "hints=%s is %s more than the disk of %s has; free some space, or "
                     "choose a smaller size or another cache_dir=DIR",
                     size_exact(volume->options.hints).text, size_show(shortfall).text,
                     volume->options.cache_dir);
    if (reason.text[0])
        turn_off(volume, &reason);
    else if (readable &&
             (census.has_lost || census.dead > (parts_are_served(volume) ? census.live : 0)))
        chores_start_over(volume);
    else if (readable && !census.missing[volume->hints->tables.current])
        volume->hints->tables.built = true;
}

static bool read_letter(struct volume *volume)
{
    struct hints *hints = volume->hints;
    struct letter *letter = take_letter(hints);

    if (!letter)
        return false;
    const uint32_t count = letter->segment->records;
    struct table_change *changes = mem_zeroed(count, sizeof *changes);
    for (uint32_t i = 0; i < count; i++)
        changes[i] = (struct table_change){letter->segment, i, letter->records[i]};
    const int error = chores_mark_in_use(volume)
                          ? tables_apply(volume, &hints->tables, changes, count, false)
                          : 0;
    free(changes);
    drop_letter(hints, letter);
    if (error)
        chores_fail(volume, error);
    return true;
}

static bool apply_records(void *context, size_t first, size_t count, struct blob **records)
{
    struct loading *loading = context;

    for (size_t i = 0; i < count; i++) {
        loading->changes[first + i].bytes = records[i];
        loading->arrived += records[i] != NULL;
    }
    loading->error = tables_apply(loading->volume, &loading->volume->hints->tables,
                                  loading->changes + first, count, true);
    return !loading->error && !loading->volume->stopping;
}

static uint64_t step_records(const struct volume *volume)
{
    return ((uint64_t)STEP_LEAST << volume->hints->pace) / scheme_record_size(&volume->scheme);
}

static void adjust_pace(struct volume *volume, size_t records, int64_t duration)
{
    struct hints *hints = volume->hints;

    if (duration < QUICK_STEP && records >= step_records(volume))
        hints->pace = MIN(hints->pace + 1, PACE_MAX);
    for (; duration > SLOW_STEP && hints->pace; duration /= 2)
        hints->pace--;
}

/* Takes over `parts`. Returns how many records have come, and in `*asked` how many should have. */
static size_t download(struct volume *volume, struct parts parts, size_t *asked)
{
    const int64_t started = clock_now();
    struct loading loading = {volume};

    *asked = 0;
    for (size_t i = 0; i < parts.count; i++) {
        parts.all[i].segment->users++;
        for (uint32_t j = 0; j < parts.all[i].count; j++) {
            loading.changes = mem_grow(loading.changes, *asked, sizeof *loading.changes);
            loading.changes[(*asked)++] =
                (struct table_change){parts.all[i].segment, parts.all[i].first + j};
        }
    }
    if (parts.count && chores_mark_in_use(volume))
        volume->hints->table_bytes +=
            parts_download(volume, &(struct parts_job){parts, .sealed = true, .take = apply_records,
                                                       .context = &loading});
    for (size_t i = 0; i < parts.count; i++)
        parts.all[i].segment->users--;
    adjust_pace(volume, *asked, clock_now() - started);
    if (loading.error)
        chores_fail(volume, loading.error);
    free(loading.changes);
    free(parts.all);
    return loading.arrived;
}

/* A dead record that cannot be read can never leave its hint. */
static bool remove_dead(struct volume *volume, uint64_t most)
{
    size_t asked = 0;
    const size_t arrived = download(volume, tables_list_dead(volume, most), &asked);

    if (arrived < asked)
        chores_start_over(volume);
    if (asked)
        core_announce(volume); /* its segment can be swept now */
    return asked > 0;
}

static bool add_missing(struct volume *volume, unsigned table, uint64_t most, bool owed)
{
    struct hints *hints = volume->hints;
    size_t asked = 0;
    const size_t arrived = download(volume, tables_list_missing(volume, table, most), &asked);

    if (owed)
        hints->tables.owed -= asked ? MIN(hints->tables.owed, asked) : hints->tables.owed;
    if (asked && !arrived)
        hints->stalled_until = clock_now() + STALL_TIME;
    return arrived > 0;
}

bool chores_do(struct volume *volume, enum chore chore)
{
    const struct tables *tables = &volume->hints->tables;
    const uint64_t most = step_records(volume);

    if (!hints_are_on(volume->hints))
        return false;
    if (chore == CHORE_INBOX)
        return read_letter(volume);
    if (!parts_are_served(volume) || clock_now() < volume->hints->stalled_until)
        return false;
    switch (chore) {
    case CHORE_CURRENT:
        return add_missing(volume, tables->current, most, false);
    case CHORE_DEAD:
        return remove_dead(volume, most);
    default:
        return tables->built && tables->owed &&
               add_missing(volume, !tables->current, MIN(tables->owed, most), true);
    }
}
