#include "fs/volume/commit/admission.h"

#include "fs/volume/backends/member_calls.h"
#include "fs/volume/backends/unlock.h"
#include "fs/volume/catalog/entry_rows.h"
#include "fs/volume/commit/commit.h"
#include "fs/volume/commit/compact.h"
#include "fs/volume/commit/full_disk.h"
#include "fs/volume/history/claim.h"
#include "fs/volume/history/inventory.h"
#include "fs/volume/log/log.h"
#include "fs/volume/store/space.h"

#include <sys/param.h>

enum {
    FIGURES_FRESH = 1000,
    ROOM_AHEAD = 1 << 20,     /* that a compaction frees beyond what the writer asks for */
    CHANGE_MOST = 2048,       /* bytes that a change adds to the catalog, beyond what it declares */
    UNSAVED_MOST = 128 << 20, /* of attributes and names, between two commits */
};

static uint64_t room_in_prospect(const struct volume *volume)
{
    return space_as_data(volume,
                         space_spare(volume, space_as_share(volume, compact_prospect(volume))));
}

static int trouble(const struct volume *volume)
{
    int error = commit_error(volume) ? commit_error(volume) : log_error(volume);
    return !error || error == -ENOSPC ? error : -EROFS;
}

static int check_room(const struct volume *volume, uint64_t data, uint64_t metadata)
{
    if (trouble(volume))
        return trouble(volume);
    return data <= space_room(volume) && 2 * metadata <= space_spare(volume, 0) ? 0 : -ENOSPC;
}

static int become_writer(struct volume *volume)
{
    if (!volume->options.read_only && !members_are_overtaken(volume) &&
        members_refusal(volume, NULL))
        inventory_look_for_absent(volume, true);
    int error = members_refusal(volume, NULL);
    if (!error && !claim_is_held(volume))
        error = claim_take(volume);
    if (error && unlock_is_key_gone(volume)) {
        unlock_restore_key(volume);
        error = claim_take(volume);
    }
    return !error || error == -ENOSPC ? error : -EROFS;
}

struct room_goal {
    struct volume *volume;
    uint64_t data;
};

/* Copying all that is sparse could keep the writer waiting for hours. */
static bool is_unmet(void *context, const char *stage, uint64_t done, uint64_t total)
{
    const struct room_goal *goal = context;
    (void)stage, (void)done, (void)total;
    core_lock(goal->volume);
    return core_leave(goal->volume, space_room(goal->volume) < goal->data);
}

/* Each step costs more than the last, and is taken only if there is still no room. */
static int find_room(struct volume *volume, uint64_t data, uint64_t metadata)
{
    struct room_goal goal = {volume, data + ROOM_AHEAD};

    log_throttle(volume);
    if (volume->space->metadata > UNSAVED_MOST)
        commit_now(volume, 0, NULL);
    if (clock_now() - members_measured_at(volume) > FIGURES_FRESH)
        members_poll(volume);
    if (check_room(volume, data, metadata)) {
        /* What a crash left behind can go only behind a commit. */
        commit_now(volume, volume->space->garbage && !commit_is_fenced(volume) ? COMMIT_FORCE : 0,
                   NULL);
        full_disk_release(volume);
        commit_sweep(volume);
        members_poll(volume);
    }
    /* A request that cannot be met must move nothing (safety rule 4). */
    if (!trouble(volume) && check_room(volume, data, metadata) && data <= room_in_prospect(volume))
        compact_run(volume, COMPACT_PRESSED, &(struct progress){is_unmet, &goal}, NULL);
    int error = members_refusal(volume, NULL);
    return error ? error : check_room(volume, data, metadata);
}

/* Asks the catalog itself only when the changes since it was last measured could matter. */
static bool catalog_reaches(const struct volume *volume, uint64_t limit)
{
    const uint64_t unmeasured = commit_pending(volume) * CHANGE_MOST;
    return volume->space->catalog_size + 2 * volume->space->metadata + unmeasured >= limit &&
           volume->catalog && catalog_size(volume->catalog) >= limit;
}

int admission_refusal(const struct volume *volume, struct errmsg *why)
{
    if (catalog_reaches(volume, CATALOG_SIZE_FULL))
        return errmsg_set(why, -ENOSPC,
                          "the list of files and their attributes has reached its limit of %d MiB",
                          CATALOG_SIZE_FULL >> 20);
    if (!room_in_prospect(volume))
        return errmsg_set(why, -ENOSPC, "the disk of a backend is too full to take more");
    return 0;
}

static int admit(struct volume *volume, uint64_t data, uint64_t metadata, uint64_t catalog_limit)
{
    int error = become_writer(volume);
    if (!error && (data || metadata))
        error = find_room(volume, data, metadata);
    if (!error && catalog_reaches(volume, catalog_limit))
        error = -ENOSPC;
    if (error)
        return error;
    volume->space->metadata += metadata + (data ? ADMISSION_ROW / 4 : 0);
    commit_note_admitted(volume);
    return 0;
}

int admission_change(struct volume *volume, uint64_t data, uint64_t metadata)
{
    return admit(volume, data, metadata, data || metadata ? CATALOG_SIZE_FULL : CATALOG_SIZE_MAX);
}

int admission_promise(struct volume *volume, uint64_t data)
{
    int error = become_writer(volume);
    if (!error)
        error = find_room(volume, 0, 0);
    if (!error && data > room_in_prospect(volume))
        error = -ENOSPC;
    return error ? error : admit(volume, 0, 0, CATALOG_SIZE_FULL);
}

int admission_await(struct volume *volume, bool growing)
{
    const int error = become_writer(volume);
    return error || !growing ? error : find_room(volume, 0, 0);
}

int admission_removal(struct volume *volume)
{
    return admit(volume, 0, 0, UINT64_MAX);
}

/* Dead space counts as free, since a writer that needs it has it reclaimed. */
void admission_statfs(struct volume *volume, struct statvfs *space)
{
    const uint64_t used = segments_live(volume) + volume->space->buffered;
    const uint64_t bytes = space_spare(volume, space_as_share(volume, compact_prospect(volume)));
    const bool full = trouble(volume) == -ENOSPC || catalog_reaches(volume, CATALOG_SIZE_FULL);
    const uint64_t room = full ? 0 : space_as_data(volume, bytes);
    const uint64_t catalog_room =
        CATALOG_SIZE_FULL - MIN(volume->space->catalog_size, CATALOG_SIZE_FULL);
    const uint64_t names = MIN(bytes / 2, catalog_room) / ADMISSION_ROW;
    const uint64_t files = volume->space->catalog_size / (ADMISSION_ROW / 2) + 1; /* an estimate */

    *space = (struct statvfs){
        .f_bsize = SPACE_BLOCK,
        .f_frsize = SPACE_BLOCK,
        .f_blocks = ceil_div(used, SPACE_BLOCK) + room / SPACE_BLOCK,
        .f_bfree = room / SPACE_BLOCK,
        .f_bavail = room / SPACE_BLOCK,
        .f_files = files + names,
        .f_ffree = names,
        .f_favail = names,
        .f_namemax = ENTRY_NAME_MAX,
    };
}
