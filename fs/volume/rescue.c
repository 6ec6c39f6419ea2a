#include "fs/volume/rescue.h"

#include "fs/volume/inode.h"
#include "fs/volume/replay.h"
#include "fs/volume/sweep.h"

/*
 * Only files that were deleted outright go. One that a rename replaced stays, or a crash would
 * leave neither the old contents nor the new.
 */
static void delete_unlinked(const struct commit *commit, struct catalog *committed)
{
    static const char *const steps[] = {
        "DELETE FROM inode WHERE nlink = 0",
        "DELETE FROM target WHERE ino NOT IN (SELECT ino FROM inode)",
        "DELETE FROM xattr WHERE ino NOT IN (SELECT ino FROM inode)",
        "DELETE FROM entry WHERE ino NOT IN (SELECT ino FROM inode)",
        "DELETE FROM extent WHERE ino NOT IN (SELECT ino FROM inode)",
        "DELETE FROM segment WHERE number NOT IN (SELECT segment FROM extent)",
    };

    for (size_t i = 0; i < commit->unlinked_count; i++)
        inode_delete_rows(committed, commit->unlinked[i]);
    for (size_t i = 0; i < COUNT_OF(steps); i++)
        row_next(catalog_query(committed, steps[i]));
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
        /* The volume's own unsaved changes would conflict with these, so they cannot follow. */
        volume->commit.snapshot_needed |= changes != NULL;
        folder_save_seen(volume->folder, chain_head(volume), false);
    }
    blob_drop(changes);
    return error;
}

bool rescue_run(struct volume *volume)
{
    const struct commit *commit = &volume->commit;

    if ((!commit->unlinked_count && !commit->garbage) || claim_take(volume) != 0)
        return false;
    struct catalog *committed = replay_head(volume);
    if (!committed)
        return false;
    catalog_track(committed);
    delete_unlinked(commit, committed);
    const bool done = sweep_would_free(volume, committed) && !write_deletions(volume, committed);
    if (done)
        sweep_run(volume, committed);
    catalog_free(committed);
    return done;
}
