#include "fs/volume/commit/full_disk.h"

#include "fs/volume/catalog/inode_rows.h"
#include "fs/volume/commit/sweep.h"
#include "fs/volume/hints/hints.h"
#include "fs/volume/history/chain.h"
#include "fs/volume/history/chain_append.h"
#include "fs/volume/history/claim.h"
#include "fs/volume/history/history.h"
#include "fs/volume/read/reader.h"
#include "fs/volume/store/client_disk.h"
#include "fs/volume/store/space.h"

#include <stdlib.h>

static bool has_retired_in_use(const struct volume *volume)
{
    for (size_t i = 0; i < segments_count(volume); i++) {
        if (segments_all(volume)[i]->state == SEGMENT_RETIRED && segments_all(volume)[i]->users)
            return true;
    }
    return false;
}

bool full_disk_release(struct volume *volume)
{
    hints_release_dead(volume);
    if (has_retired_in_use(volume))
        reader_await_round(volume);
    return client_disk_give_way(volume);
}

/*
 * Only files that were deleted outright go. One that a rename replaced stays, or a crash would
 * leave neither the old contents nor the new.
 */
static void delete_unlinked(struct catalog *committed, const uint64_t *inos, size_t count)
{
    for (size_t i = 0; i < count; i++)
        inode_rows_delete(committed, inos[i]);
    inode_rows_delete_unreachable(committed);
}

/* Even with no changes: a commit that failed may lie on some backend, and name what is swept. */
static int write_deletions(struct volume *volume, struct catalog *committed)
{
    struct blob *changes = NULL;
    int error = catalog_changes(committed, &changes) ? 0 : -EFBIG;

    if (!error)
        error = chain_append(volume, false, changes ? changes->bytes : NULL,
                             changes ? changes->size : 0, (struct segment_range){0});
    if (!error) {
        /*
         * The changes that wait in the volume's catalog were made on top of the state before these
         * deletions. Applied after them they would conflict, so the next commit must be a snapshot.
         */
        if (changes)
            chain_require_snapshot(volume);
        folder_save_seen(volume->folder, chain_head(volume), false);
    }
    blob_drop(changes);
    return error;
}

static bool commit_deletions(struct volume *volume, const uint64_t *unlinked, size_t count,
                             uint64_t first_uncommitted)
{
    if ((!count && !volume->space->garbage) || claim_take(volume) != 0)
        return false;
    struct catalog *committed = history_load_head(volume);
    if (!committed)
        return false;
    catalog_track(committed);
    delete_unlinked(committed, unlinked, count);
    const bool done = sweep_would_free(volume, committed, first_uncommitted) &&
                      !write_deletions(volume, committed);
    if (done)
        sweep_run(volume, committed, first_uncommitted);
    catalog_free(committed);
    return done;
}

/* The caller's list may grow, and so move, whenever this waits. */
bool full_disk_escape(struct volume *volume, const uint64_t *unlinked, size_t count,
                      uint64_t first_uncommitted)
{
    uint64_t *copy = count ? mem_copy(unlinked, count * sizeof *unlinked) : NULL;
    const bool done = commit_deletions(volume, copy, count, first_uncommitted);

    free(copy);
    return done;
}
