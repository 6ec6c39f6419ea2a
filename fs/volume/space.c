#include "fs/volume/compact.h"
#include "fs/volume/file.h"
#include "fs/volume/survey.h"
#include "fs/volume/tree.h"

#include <sys/param.h>

enum {
    FIGURES_FRESH = 1000,
    COMMIT_MARGIN = 12 << 10, /* padding, and the blocks that a filesystem adds */
    WRITER_MARGIN = 96 << 10,
    BLOCK = 4096,
    CHANGE_MOST = 2048,       /* bytes that a change adds to the catalog, beyond what it declares */
    UNSAVED_MOST = 128 << 20, /* of attributes and names, between two commits */
};

#define BOUNDLESS ((uint64_t)1 << 50) /* stands in where a filesystem reports no size */

static uint64_t count_sharers(const struct volume *volume, unsigned node)
{
    uint64_t sharers = 1;
    NODESET_EACH (other, volume->up & ~nodeset_of(node))
        sharers +=
            listing_same_filesystem(&volume->members[node].brief, &volume->members[other].brief);
    return sharers;
}

void space_update(struct volume *volume)
{
    struct space *space = &volume->space;

    const nodeset counted = members_writable(volume) ? members_writable(volume) : volume->up;

    space->available = space->capacity = counted ? BOUNDLESS : 0;
    NODESET_EACH (i, counted) {
        const struct listing *brief = &volume->members[i].brief;
        const uint64_t sharers = count_sharers(volume, i);
        space->available = MIN(space->available, brief->available / sharers);
        space->capacity = MIN(space->capacity, brief->capacity / sharers);
    }
}

uint64_t space_as_data(const struct volume *volume, uint64_t bytes)
{
    return bytes / (scheme_share_size(&volume->scheme) + SHARE_CHECKSUM_SIZE) * volume->payload;
}

uint64_t space_as_share(const struct volume *volume, uint64_t data)
{
    return ceil_div(data, volume->payload) *
           (scheme_share_size(&volume->scheme) + SHARE_CHECKSUM_SIZE);
}

static uint64_t commit_size(const struct volume *volume)
{
    const struct lineage *lineage = &volume->chain.lineage;
    return volume->space.catalog_size + volume->space.metadata + COMMIT_MARGIN +
           (lineage->ends.count + lineage->given_up.count) * sizeof(struct stamp);
}

nodeset space_roomy(const struct volume *volume, nodeset nodes, uint64_t bytes)
{
    nodeset roomy = 0;
    NODESET_EACH (i, nodes) {
        const uint64_t available = volume->members[i].brief.available / count_sharers(volume, i);
        roomy |= available >= bytes + commit_size(volume) ? nodeset_of(i) : 0;
    }
    return roomy;
}

/* Each segment that fills up on the way may leave a record partly empty, and a block. */
static uint64_t spoken_for(const struct volume *volume, uint64_t data)
{
    data += volume->buffers.bytes + volume->space.promised;
    const uint64_t segments = data / (log_segment_records(volume) * volume->payload);
    const uint64_t records = volume->log.unstored_records + segments;

    return space_as_share(volume, records * volume->payload + data) +
           (segments + volume->log.backlog + 1) * BLOCK + commit_size(volume);
}

bool space_fits(const struct volume *volume, uint64_t data, int64_t gain)
{
    return (int64_t)spoken_for(volume, data) <= (int64_t)volume->space.available + gain;
}

/* Writers leave room for compaction to copy a segment, and for a second commit. */
static uint64_t spare(const struct volume *volume, uint64_t gain)
{
    const uint64_t available = volume->space.available + gain;
    const uint64_t kept = spoken_for(volume, 0) + commit_size(volume) + WRITER_MARGIN +
                          space_as_share(volume, log_segment_records(volume) * volume->payload);
    return available > kept ? available - kept : 0;
}

uint64_t space_room(const struct volume *volume)
{
    return space_as_data(volume, spare(volume, 0));
}

static uint64_t room_in_prospect(const struct volume *volume)
{
    return space_as_data(volume, spare(volume, space_as_share(volume, compact_prospect(volume))));
}

static int trouble(const struct volume *volume)
{
    int error = volume->commit.error ? volume->commit.error : log_error(volume);
    return !error || error == -ENOSPC ? error : -EROFS;
}

static int check_room(const struct volume *volume, uint64_t data, uint64_t metadata)
{
    if (trouble(volume))
        return trouble(volume);
    return data <= space_room(volume) && 2 * metadata <= spare(volume, 0) ? 0 : -ENOSPC;
}

static int become_writer(struct volume *volume)
{
    if (!volume->options.read_only && !volume->claim.lost && state_refusal(volume, NULL))
        survey_absent(volume, true);
    int error = state_refusal(volume, NULL);
    if (!error && !claim_is_held(volume))
        error = claim_take(volume);
    return !error || error == -ENOSPC ? error : -EROFS;
}

struct wish {
    struct volume *volume;
    uint64_t data;
};

/* Copying all that is sparse could keep the writer waiting for hours. */
static bool is_unmet(void *context, const char *stage, uint64_t done, uint64_t total)
{
    const struct wish *wish = context;
    (void)stage, (void)done, (void)total;
    state_lock(wish->volume);
    return state_leave(wish->volume, space_room(wish->volume) < wish->data);
}

/* Each step costs more than the last, and is taken only if there is still no room. */
static int find_room(struct volume *volume, uint64_t data, uint64_t metadata)
{
    const struct commit *commit = &volume->commit;
    struct wish wish = {volume, data + FILE_IO_MAX};

    log_throttle(volume);
    if (volume->space.metadata > UNSAVED_MOST)
        commit_now(volume, 0, NULL);
    if (clock_now() - volume->space.polled_at > FIGURES_FRESH)
        members_poll(volume);
    if (check_room(volume, data, metadata)) {
        /* What a crash left behind can go only behind a commit. */
        commit_now(volume, commit->garbage && !commit->fenced ? COMMIT_FORCE : 0, NULL);
        commit_sweep(volume);
        members_poll(volume);
    }
    /* A request that cannot be met must move nothing (safety rule 4). */
    if (!trouble(volume) && check_room(volume, data, metadata) && data <= room_in_prospect(volume))
        compact_run(volume, COMPACT_PRESSED, &(struct progress){is_unmet, &wish}, NULL);
    int error = state_refusal(volume, NULL);
    return error ? error : check_room(volume, data, metadata);
}

/* Asks the catalog itself only when the changes since it was last measured could matter. */
static bool catalog_reaches(const struct volume *volume, uint64_t limit)
{
    const uint64_t unmeasured = (volume->commit.changes - volume->commit.committed) * CHANGE_MOST;
    return volume->space.catalog_size + 2 * volume->space.metadata + unmeasured >= limit &&
           volume->catalog && catalog_size(volume->catalog) >= limit;
}

int space_refusal(const struct volume *volume, struct why *why)
{
    if (catalog_reaches(volume, CATALOG_SIZE_FULL))
        return why_set(why, -ENOSPC,
                       "the list of files and their attributes has reached its limit of %d MiB",
                       CATALOG_SIZE_FULL >> 20);
    if (!room_in_prospect(volume))
        return why_set(why, -ENOSPC, "the disk of a backend is too full to take more");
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
    volume->space.metadata += metadata + (data ? SPACE_ROW / 4 : 0);
    volume->commit.admitted++;
    commit_touch(volume);
    return 0;
}

int space_admit(struct volume *volume, uint64_t data, uint64_t metadata)
{
    return admit(volume, data, metadata, data || metadata ? CATALOG_SIZE_FULL : CATALOG_SIZE_MAX);
}

int space_admit_promise(struct volume *volume, uint64_t data)
{
    int error = become_writer(volume);
    if (!error)
        error = find_room(volume, 0, 0);
    if (!error && data > room_in_prospect(volume))
        error = -ENOSPC;
    return error ? error : admit(volume, 0, 0, CATALOG_SIZE_FULL);
}

int volume_await_change(struct volume *volume, bool growing)
{
    state_lock(volume);
    int error = become_writer(volume);
    if (!error && growing)
        error = find_room(volume, 0, 0);
    return state_leave(volume, error);
}

int space_admit_removal(struct volume *volume)
{
    return admit(volume, 0, 0, UINT64_MAX);
}

/* Dead space counts as free, since a writer that needs it has it reclaimed. */
void volume_statfs(struct volume *volume, struct statvfs *space)
{
    state_lock(volume);
    const uint64_t used = volume->segments.live + volume->buffers.bytes;
    const uint64_t bytes = spare(volume, space_as_share(volume, compact_prospect(volume)));
    const bool full = trouble(volume) == -ENOSPC || catalog_reaches(volume, CATALOG_SIZE_FULL);
    const uint64_t room = full ? 0 : space_as_data(volume, bytes);
    const uint64_t catalog_room =
        CATALOG_SIZE_FULL - MIN(volume->space.catalog_size, CATALOG_SIZE_FULL);
    const uint64_t names = MIN(bytes / 2, catalog_room) / SPACE_ROW;
    const uint64_t files = volume->space.catalog_size / (SPACE_ROW / 2) + 1; /* an estimate */
    state_unlock(volume);

    *space = (struct statvfs){
        .f_bsize = BLOCK,
        .f_frsize = BLOCK,
        .f_blocks = ceil_div(used, BLOCK) + room / BLOCK,
        .f_bfree = room / BLOCK,
        .f_bavail = room / BLOCK,
        .f_files = files + names,
        .f_ffree = names,
        .f_favail = names,
        .f_namemax = TREE_NAME_MAX,
    };
}
