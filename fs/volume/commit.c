#include "fs/volume/durable.h"
#include "fs/volume/rescue.h"
#include "fs/volume/survey.h"
#include "fs/volume/sweep.h"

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

static uint64_t end_of_segments(const struct volume *volume)
{
    const struct segments *table = &volume->segments;
    return MAX(table->count ? table->all[table->count - 1]->number + 1 : 1,
               volume->commit.first_uncommitted);
}

void commit_init(struct volume *volume)
{
    volume->commit.first_uncommitted = volume->commit.first_unsynced = end_of_segments(volume);
}

void commit_touch(struct volume *volume)
{
    volume->commit.changes++;
    if (volume->commit.due == CLOCK_NEVER) {
        volume->commit.due = clock_now() + DELAY;
        state_announce(volume);
    }
}

void commit_note_unlinked(struct volume *volume, uint64_t ino)
{
    struct commit *commit = &volume->commit;
    commit->unlinked = mem_grow(commit->unlinked, commit->unlinked_count, sizeof ino);
    commit->unlinked[commit->unlinked_count++] = ino;
}

static bool is_cramped(const struct volume *volume)
{
    return volume->space.available < 2 * volume->space.catalog_size + CHAIN_SLACK;
}

/* Keeps the chain within a small multiple of the catalog, and snapshots rare for a large one. */
static bool wants_snapshot(const struct volume *volume)
{
    const struct chain *chain = &volume->chain;
    const uint64_t catalog = volume->space.catalog_size;
    const uint64_t changes =
        chain->change_bytes + (volume->commit.unsaved ? volume->commit.unsaved->size : 0);

    /* Changes only ever take space. A snapshot gives it back, if it is made while it still fits. */
    if (is_cramped(volume) && volume->space.available > catalog + LINK_PADDING)
        return true;
    return chain->count >= MIN(MAX(catalog / SNAPSHOT_PER_LINK, LINKS_LEAST), LINKS_MOST) ||
           changes > chain->snapshot_bytes + CHAIN_SLACK ||
           chain->snapshot_bytes + changes > 2 * catalog + CHAIN_SLACK;
}

bool commit_chain_is_long(const struct volume *volume)
{
    return volume->chain.change_bytes > volume->chain.snapshot_bytes / 4 + CHAIN_SLACK;
}

static int append(struct volume *volume, bool snapshot, const uint8_t *bytes, size_t size,
                  struct segment_range fresh)
{
    int error = -EAGAIN;
    for (int i = 0; error == -EAGAIN && i < CLAIM_TRIES; i++) {
        error = claim_take(volume);
        if (!error)
            error = durable_top_up(volume, fresh);
        if (!error)
            error = chain_append(volume, snapshot, bytes, size, fresh);
    }
    return error;
}

/* A snapshot that finds no room gives way to the changes, if those will do. */
static int write_commit(struct volume *volume, const uint8_t *image, size_t size, bool only_image,
                        struct segment_range fresh)
{
    const struct blob *unsaved = volume->commit.unsaved;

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
    struct commit *commit = &volume->commit;
    const size_t unlinked = commit->unlinked_count;
    size_t size = 0;

    if (catalog_is_broken(volume->catalog))
        return -EUCLEAN;
    buffer_drain_all(volume);
    log_close(volume);
    segments_retire_dead(volume);
    commit->snapshot_needed |= !catalog_changes(volume->catalog, &commit->unsaved);
    volume->space.catalog_size = catalog_size(volume->catalog);

    const struct segment_range fresh = {commit->first_uncommitted, end_of_segments(volume)};
    const bool only_image = commit->snapshot_needed || !volume->chain.count;
    if (!commit->unsaved && !flags && !only_image)
        return 0;

    bool snapshot = flags & COMMIT_SNAPSHOT || only_image || wants_snapshot(volume);
    uint8_t *image = snapshot ? catalog_snapshot(volume->catalog, &size) : NULL;
    commit->fenced = false;
    int error = only_image && !image ? -EFBIG : 0;
    if (catalog_is_broken(volume->catalog))
        error = -EUCLEAN;
    if (!error)
        error = ballast_flush_log(volume);
    if (!error)
        error = write_commit(volume, image, size, only_image, fresh);
    sqlite3_free(image);
    if (error)
        return error;

    blob_drop(commit->unsaved);
    commit->unsaved = NULL;
    commit->snapshot_needed &= !only_image;
    commit->first_uncommitted = fresh.end;
    commit->fenced = true;
    commit->garbage |= ballast_weigh(volume);
    commit->unlinked_count -= unlinked;
    if (commit->unlinked_count)
        memmove(commit->unlinked, commit->unlinked + unlinked,
                commit->unlinked_count * sizeof(uint64_t));
    if (volume->folder->lock >= 0)
        folder_save_seen(volume->folder, chain_head(volume), false);
    return 0;
}

static int explain(const struct volume *volume, int error, struct why *why)
{
    struct why reason;
    if (error == -ENOSPC)
        return why_set(why, error, "cannot commit: the backends are full; delete some files");
    if (error == -EFBIG)
        return why_set(why, -ENOSPC, "cannot commit: the catalog is too large; delete some files");
    if (error == -EUCLEAN)
        return why_set(why, -EIO,
                       "cannot commit: the catalog has turned out to be malformed; copy the files "
                       "to another volume, and report it");
    if (state_refusal(volume, &reason))
        return why_set(why, -EIO, "cannot commit: %s", reason.text);
    if (error == -ENODATA)
        return why_set(why, -EIO, "cannot commit: " DURABLE_DATA_GONE);

    why_write(why, "cannot commit: too few backends took the write");
    NODESET_EACH (i, volume->up) {
        if (volume->members[i].trouble.text[0])
            why_write(why, "%s; backend %u: %s", why->text, i, volume->members[i].trouble.text);
    }
    members_explain(volume, why);
    return -EIO;
}

static bool is_sweep_due(const struct volume *volume)
{
    return volume->commit.fenced && !volume->claim.lost && volume->commit.garbage;
}

static void run(struct volume *volume, unsigned flags)
{
    struct commit *commit = &volume->commit;

    if (!volume->claim.lost && (commit->error || state_refusal(volume, NULL)))
        survey_absent(volume, true);
    if (is_cramped(volume) && is_sweep_due(volume))
        sweep_run(volume, NULL);
    const uint64_t changes = commit->changes;
    const uint64_t metadata = volume->space.metadata;
    commit->due = CLOCK_NEVER;
    int error = attempt(volume, flags);
    const bool rescued = error == -ENOSPC && rescue_run(volume);
    if (error && (rescued || commit->snapshot_needed)) /* the prospects have changed */
        error = attempt(volume, flags);

    if (error) {
        error = explain(volume, error, &commit->why);
        if (error != commit->error)
            state_log(volume, LOG_ERR, "%s", commit->why.text);
        commit->due = volume->claim.lost ? CLOCK_NEVER : clock_now() + RETRY;
    } else {
        if (commit->error)
            state_log(volume, LOG_NOTICE, "commits work again, and nothing was lost");
        commit->committed = changes;
        volume->space.metadata -= metadata;
    }
    commit->error = error;
}

int commit_now(struct volume *volume, unsigned flags, struct why *why)
{
    struct commit *commit = &volume->commit;
    const uint64_t wanted = commit->changes;
    int error = 0;

    if (!flags && commit->committed >= wanted && !commit->error)
        return 0;
    turn_take(volume, &commit->busy);
    if (flags || commit->committed < wanted || commit->error) {
        run(volume, flags);
        error = commit->error;
    }
    if (error)
        why_write(why, "%s", commit->why.text);
    turn_give(volume, &commit->busy);
    return error;
}

void commit_sweep(struct volume *volume)
{
    turn_take(volume, &volume->commit.busy);
    if (is_sweep_due(volume)) {
        sweep_run(volume, NULL);
        ballast_restore(volume, volume->claim.held);
    }
    turn_give(volume, &volume->commit.busy);
}

static void keep_time(struct volume *volume)
{
    int64_t next_sweep = 0;
    while (!volume->stopping) {
        const int64_t sweep_at = is_sweep_due(volume) ? next_sweep : CLOCK_NEVER;
        if (clock_now() >= volume->commit.due) {
            volume->commit.due = CLOCK_NEVER;
            commit_now(volume, 0, NULL);
        } else if (clock_now() >= sweep_at) {
            commit_sweep(volume);
            next_sweep = clock_now() + (volume->commit.garbage ? RETRY : RETRY / 4);
        } else {
            state_wait(volume, MIN(volume->commit.due, sweep_at));
        }
    }
}

void commit_start_timer(struct volume *volume)
{
    state_spawn(volume, keep_time);
}
