#include "fs/volume/commit/commit.h"

#include "fs/volume/commit/full_disk.h"
#include "fs/volume/commit/sweep.h"
#include "fs/volume/commit/top_up.h"
#include "fs/volume/format/commit_file.h"
#include "fs/volume/history/chain.h"
#include "fs/volume/history/chain_append.h"
#include "fs/volume/history/claim.h"
#include "fs/volume/history/inventory.h"
#include "fs/volume/log/buffer.h"
#include "fs/volume/log/log.h"
#include "fs/volume/store/reserve.h"
#include "fs/volume/store/space.h"

#include <stdlib.h>
#include <sys/param.h>
#include <syslog.h>

enum {
    DELAY = 3000, /* leaves two of the five promised seconds for the writing */
    RETRY = 1000,
    CLAIM_TRIES = 3,
    LINKS_LEAST = 32,
    LINKS_MOST = 256, /* each costs a request at mounting */
    SNAPSHOT_PER_LINK = 16 << 10,
    CHAIN_SLACK = 128 << 10,
};

struct commit {
    struct turn turn;
    uint64_t changes, committed; /* counts of calls that changed something */
    uint64_t admitted, synced;   /* counts of changes that users made, and that a sync covered */
    uint64_t first_uncommitted, first_unsynced; /* segments */
    int64_t due;                                /* of the next commit that nobody asks for */
    struct blob *unsaved; /* changes that failed commits took from the catalog */
    size_t unlinked_count;
    uint64_t *unlinked; /* files deleted since the last commit: see full_disk.h */
    bool fenced;
    int error;
    struct errmsg why;
};

struct commit *commit_new(void)
{
    struct commit *commit = mem_zeroed(1, sizeof *commit);

    commit->due = CLOCK_NEVER;
    return commit;
}

void commit_free(struct commit *commit)
{
    blob_drop(commit->unsaved);
    free(commit->unlinked);
    free(commit);
}

uint64_t commit_changes(const struct volume *volume)
{
    return volume->commit->changes;
}

uint64_t commit_pending(const struct volume *volume)
{
    return volume->commit->changes - volume->commit->committed;
}

uint64_t commit_first_uncommitted(const struct volume *volume)
{
    return volume->commit->first_uncommitted;
}

int commit_error(const struct volume *volume)
{
    return volume->commit->error;
}

const char *commit_error_text(const struct volume *volume)
{
    return volume->commit->why.text;
}

bool commit_is_fenced(const struct volume *volume)
{
    return volume->commit->fenced;
}

bool commit_is_at_rest(const struct volume *volume)
{
    return !volume->commit->turn.taken && !volume->commit->error && !volume->commit->unsaved;
}

static bool is_sweep_due(const struct volume *volume)
{
    return volume->commit->fenced && !members_are_overtaken(volume) && volume->space->garbage;
}

void commit_take_turn(struct volume *volume)
{
    turn_take(volume, &volume->commit->turn);
}

/* The timer has to hear of a sweep that is now safe, and of a commit that is to be tried again. */
void commit_give_turn(struct volume *volume)
{
    turn_give(volume, &volume->commit->turn);
    if (is_sweep_due(volume) || volume->commit->error)
        core_announce(volume);
}

uint64_t commit_last_admitted(const struct volume *volume)
{
    return volume->commit->admitted;
}

bool commit_is_synced(const struct volume *volume, uint64_t change)
{
    return volume->commit->synced >= change;
}

struct segment_range commit_unsynced(const struct volume *volume)
{
    return (struct segment_range){volume->commit->first_unsynced,
                                  volume->commit->first_uncommitted};
}

/* A change that was admitted meanwhile may lie in the range too, and is not vouched for. */
void commit_note_synced(struct volume *volume, uint64_t change, struct segment_range range)
{
    struct commit *commit = volume->commit;

    commit->synced = MAX(commit->synced, change);
    if (commit->synced == commit->admitted)
        commit->first_unsynced = MAX(commit->first_unsynced, range.end);
}

static uint64_t end_of_segments(const struct volume *volume)
{
    const size_t count = segments_count(volume);
    return MAX(count ? segments_all(volume)[count - 1]->number + 1 : 1,
               volume->commit->first_uncommitted);
}

void commit_init(struct volume *volume)
{
    volume->commit->first_uncommitted = volume->commit->first_unsynced = end_of_segments(volume);
}

void commit_touch(struct volume *volume)
{
    volume->commit->changes++;
    if (volume->commit->due == CLOCK_NEVER) {
        volume->commit->due = clock_now() + DELAY;
        core_announce(volume);
    }
}

void commit_note_admitted(struct volume *volume)
{
    volume->commit->admitted++;
    commit_touch(volume);
}

void commit_note_unlinked(struct volume *volume, uint64_t ino)
{
    struct commit *commit = volume->commit;
    commit->unlinked = mem_grow(commit->unlinked, commit->unlinked_count, sizeof ino);
    commit->unlinked[commit->unlinked_count++] = ino;
}

static bool is_cramped(const struct volume *volume)
{
    return volume->space->available < 2 * volume->space->catalog_size + CHAIN_SLACK;
}

/* Keeps the chain within a small multiple of the catalog, and snapshots rare for a large one. */
static bool wants_snapshot(const struct volume *volume)
{
    const uint64_t catalog = volume->space->catalog_size;
    const uint64_t changes =
        chain_change_bytes(volume) + (volume->commit->unsaved ? volume->commit->unsaved->size : 0);

    if (chain_resumed_is_unrecorded(volume))
        return true;
    /* Changes only ever take space. A snapshot gives it back, if it is made while it still fits. */
    if (is_cramped(volume) && volume->space->available > catalog + COMMIT_FILE_PADDING)
        return true;
    return chain_length(volume) >= MIN(MAX(catalog / SNAPSHOT_PER_LINK, LINKS_LEAST), LINKS_MOST) ||
           changes > chain_snapshot_bytes(volume) + CHAIN_SLACK ||
           chain_snapshot_bytes(volume) + changes > 2 * catalog + CHAIN_SLACK;
}

bool commit_chain_is_long(const struct volume *volume)
{
    return chain_change_bytes(volume) > chain_snapshot_bytes(volume) / 4 + CHAIN_SLACK;
}

static int append(struct volume *volume, bool snapshot, const uint8_t *bytes, size_t size,
                  struct segment_range fresh)
{
    int error = -EAGAIN;
    for (int i = 0; error == -EAGAIN && i < CLAIM_TRIES; i++) {
        error = claim_take(volume);
        if (!error)
            error = top_up(volume, fresh);
        if (!error)
            error = chain_append(volume, snapshot, bytes, size, fresh);
    }
    return error;
}

/* A snapshot that finds no room gives way to the changes, if those will do. */
static int write_commit(struct volume *volume, const uint8_t *image, size_t size, bool only_image,
                        struct segment_range fresh)
{
    const struct blob *unsaved = volume->commit->unsaved;

    if (image) {
        int error = append(volume, true, image, size, fresh);
        if (error != -ENOSPC || only_image)
            return error;
    }
    return append(volume, false, unsaved ? unsaved->bytes : NULL, unsaved ? unsaved->size : 0,
                  fresh);
}

/* Everything up to the first wait happens in one hold of the lock, so a commit is a whole state. */
static int attempt(struct volume *volume, unsigned flags)
{
    struct commit *commit = volume->commit;
    const size_t unlinked = commit->unlinked_count;
    size_t size = 0;

    if (catalog_is_broken(volume->catalog))
        return -EUCLEAN;
    buffer_drain_all(volume);
    log_close(volume);
    log_retire_dead(volume, commit->first_uncommitted);
    if (!catalog_changes(volume->catalog, &commit->unsaved))
        chain_require_snapshot(volume);
    volume->space->catalog_size = catalog_size(volume->catalog);

    const struct segment_range fresh = {commit->first_uncommitted, end_of_segments(volume)};
    const bool only_image = chain_needs_snapshot(volume) || !chain_length(volume);
    if (!commit->unsaved && !flags && !only_image)
        return 0;

    bool snapshot = flags & COMMIT_SNAPSHOT || only_image || wants_snapshot(volume);
    uint8_t *image = snapshot ? catalog_snapshot(volume->catalog, &size) : NULL;
    commit->fenced = false;
    int error = only_image && !image ? -EFBIG : 0;
    if (catalog_is_broken(volume->catalog))
        error = -EUCLEAN;
    if (!error)
        error = log_flush_urgently(volume);
    if (!error)
        error = write_commit(volume, image, size, only_image, fresh);
    catalog_snapshot_free(image);
    if (error)
        return error;

    blob_drop(commit->unsaved);
    commit->unsaved = NULL;
    if (only_image)
        chain_note_snapshot_made(volume);
    commit->first_uncommitted = fresh.end;
    commit->fenced = true;
    if (reserve_weigh(volume))
        space_note_garbage(volume);
    commit->unlinked_count -= unlinked;
    if (commit->unlinked_count)
        memmove(commit->unlinked, commit->unlinked + unlinked,
                commit->unlinked_count * sizeof(uint64_t));
    if (volume->folder->lock >= 0)
        folder_save_seen(volume->folder, chain_head(volume), false);
    return 0;
}

static int explain(const struct volume *volume, int error, struct errmsg *why)
{
    struct errmsg reason;
    if (error == -ENOSPC)
        return errmsg_set(why, error, "cannot commit: the backends are full; delete some files");
    if (error == -EFBIG)
        return errmsg_set(why, -ENOSPC,
                          "cannot commit: the catalog is too large; delete some files");
    if (error == -EUCLEAN)
        return errmsg_set(
            why, -EIO,
            "cannot commit: the catalog has turned out to be malformed; copy the files "
            "to another volume, and report it");
    if (members_refusal(volume, &reason))
        return errmsg_set(why, -EIO, "cannot commit: %s", reason.text);
    if (error == -ENODATA)
        return errmsg_set(why, -EIO, "cannot commit: " TOP_UP_DATA_GONE);

    errmsg_write(why, "cannot commit: too few backends took the write");
    NODESET_EACH (i, members_up(volume)) {
        if (members_at(volume, i)->trouble.text[0])
            errmsg_write(why, "%s; backend %u: %s", why->text, i,
                         members_at(volume, i)->trouble.text);
    }
    members_explain(volume, why);
    return -EIO;
}

static void run(struct volume *volume, unsigned flags)
{
    struct commit *commit = volume->commit;

    if (!members_are_overtaken(volume) && (commit->error || members_refusal(volume, NULL)))
        inventory_look_for_absent(volume, true);
    if (is_cramped(volume) && is_sweep_due(volume))
        sweep_run(volume, NULL, volume->commit->first_uncommitted);
    const uint64_t changes = commit->changes;
    const uint64_t metadata = volume->space->metadata;
    commit->due = CLOCK_NEVER;
    int error = attempt(volume, flags);
    bool made_room = error == -ENOSPC && full_disk_release(volume);
    made_room |=
        error == -ENOSPC && full_disk_escape(volume, commit->unlinked, commit->unlinked_count,
                                             commit->first_uncommitted);
    if (error && (made_room || chain_needs_snapshot(volume))) /* the prospects have changed */
        error = attempt(volume, flags);

    if (error) {
        error = explain(volume, error, &commit->why);
        if (error != commit->error)
            core_log(volume, LOG_ERR, "%s", commit->why.text);
        commit->due = members_are_overtaken(volume) ? CLOCK_NEVER : clock_now() + RETRY;
    } else {
        if (commit->error)
            core_log(volume, LOG_NOTICE, "commits work again, and nothing was lost");
        commit->committed = changes;
        volume->space->metadata -= metadata;
    }
    commit->error = error;
}

int commit_now(struct volume *volume, unsigned flags, struct errmsg *why)
{
    struct commit *commit = volume->commit;
    const uint64_t wanted = commit->changes;
    int error = 0;

    if (!flags && commit->committed >= wanted && !commit->error)
        return 0;
    commit_take_turn(volume);
    if (flags || commit->committed < wanted || commit->error) {
        run(volume, flags);
        error = commit->error;
    }
    if (error)
        errmsg_write(why, "%s", commit->why.text);
    commit_give_turn(volume);
    return error;
}

void commit_sweep(struct volume *volume)
{
    commit_take_turn(volume);
    if (is_sweep_due(volume)) {
        sweep_run(volume, NULL, volume->commit->first_uncommitted);
        reserve_restore(volume, claim_holders(volume));
    }
    commit_give_turn(volume);
}

static void keep_time(struct volume *volume)
{
    int64_t next_sweep = 0;
    while (!volume->stopping) {
        const int64_t sweep_at = is_sweep_due(volume) ? next_sweep : CLOCK_NEVER;
        if (clock_now() >= volume->commit->due) {
            volume->commit->due = CLOCK_NEVER;
            commit_now(volume, 0, NULL);
        } else if (clock_now() >= sweep_at) {
            commit_sweep(volume);
            next_sweep = clock_now() + (volume->space->garbage ? RETRY : RETRY / 4);
        } else {
            core_wait(volume, MIN(volume->commit->due, sweep_at));
        }
    }
}

void commit_start_timer(struct volume *volume)
{
    core_spawn(volume, keep_time);
}
