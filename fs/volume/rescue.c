#include "fs/volume/rescue.h"

#include "fs/volume/inode.h"
#include "fs/volume/replay.h"
#include "fs/volume/sweep.h"

static uint64_t ask(struct catalog *catalog, const char *sql)
{
    return row_single(catalog_query(catalog, sql, NULL));
}

/*
 * Only files that were deleted outright go. One that a rename replaced stays, or a crash would
 * leave neither the old contents nor the new. Returns whether that frees a segment.
 */
static bool delete_unlinked(const struct commit *commit, struct catalog *committed)
{
    const uint64_t before = ask(committed, "SELECT count(*) FROM segment");

    for (size_t i = 0; i < commit->unlinked_count; i++)
        inode_delete_rows(committed, commit->unlinked[i]);
    ask(committed, "DELETE FROM entry WHERE ino NOT IN (SELECT ino FROM inode)");
    ask(committed, "DELETE FROM extent WHERE ino NOT IN (SELECT ino FROM inode)");
    ask(committed, "DELETE FROM segment WHERE number NOT IN (SELECT segment FROM extent)");
    return ask(committed, "SELECT count(*) FROM segment") < before;
}

static int write_deletions(struct volume *volume, struct catalog *committed)
{
    struct blob *changes = catalog_changes(committed, NULL);

    ballast_release(volume, volume->up);
    int error = claim_take(volume);
    if (!error && changes)
        error = chain_append(volume, false, changes->bytes, changes->size);
    blob_drop(changes);
    return error;
}

void rescue_deletions(struct volume *volume)
{
    struct commit *commit = &volume->commit;
    struct catalog *committed = commit->unlinked_count ? replay_head(volume) : NULL;

    if (!committed)
        return;
    catalog_track(committed);
    bool is_head = commit->rescued;
    if (delete_unlinked(commit, committed)) {
        is_head = write_deletions(volume, committed) == 0;
        commit->rescued |= is_head;
    }
    if (is_head) {
        commit->snapshot_needed = true; /* our own changes no longer follow from the head */
        folder_save_seen(volume->folder, chain_head(volume), false);
        sweep_sparing(volume, committed);
    }
    catalog_free(committed);
}
