#include "fs/volume/compact.h"
#include "fs/volume/survey.h"
#include "fs/volume/tree.h"

#include <sys/param.h>

enum {
    FIGURES_FRESH = 1000,
    MARGIN = 128 << 10,
    BLOCK = 4096
};

#define BOUNDLESS ((uint64_t)1 << 50) /* stands in where a filesystem reports no size */

void space_update(struct volume *volume)
{
    struct space *space = &volume->space;

    space->available = space->capacity = volume->up ? BOUNDLESS : 0;
    NODESET_EACH (i, volume->up) {
        const struct listing *brief = &volume->members[i].brief;
        uint64_t sharers = 1;
        NODESET_EACH (other, volume->up & ~nodeset_of(i))
            sharers += listing_same_filesystem(brief, &volume->members[other].brief);
        space->available = MIN(space->available, brief->available / sharers);
        space->capacity = MIN(space->capacity, brief->capacity / sharers);
    }
}

/* The file data that fits in `bytes` on each backend, and the other way round. */
static uint64_t as_data(const struct volume *volume, uint64_t bytes)
{
    return bytes / (scheme_share_size(&volume->scheme) + SHARE_CHECKSUM_SIZE) * volume->payload;
}

static uint64_t as_share(const struct volume *volume, uint64_t data)
{
    return ceil_div(data, volume->payload) *
           (scheme_share_size(&volume->scheme) + SHARE_CHECKSUM_SIZE);
}

static uint64_t spare(const struct volume *volume)
{
    const struct space *space = &volume->space;
    uint64_t records = volume->log.unstored_records + log_segment_records(volume);
    uint64_t spoken_for = as_share(volume, records * volume->payload + volume->buffers.bytes) +
                          2 * (space->catalog_size + space->metadata) + MARGIN;
    return space->available > spoken_for ? space->available - spoken_for : 0;
}

uint64_t space_room(const struct volume *volume)
{
    return as_data(volume, spare(volume));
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
    return data <= space_room(volume) && 2 * metadata <= spare(volume) ? 0 : -ENOSPC;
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

/* Each step costs more than the last, and is taken only if there is still no room. */
static int find_room(struct volume *volume, uint64_t data, uint64_t metadata)
{
    log_throttle(volume);
    if (clock_now() - volume->space.polled_at > FIGURES_FRESH)
        members_poll(volume);
    for (int step = 0; step < 2 && check_room(volume, data, metadata); step++) {
        if (step == 1 && !trouble(volume))
            compact_run(volume, COMPACT_PRESSED, NULL, NULL);
        commit_now(volume, 0, NULL);
        commit_sweep(volume);
        members_poll(volume);
    }
    int error = state_refusal(volume, NULL);
    return error ? error : check_room(volume, data, metadata);
}

int space_admit(struct volume *volume, uint64_t data, uint64_t metadata)
{
    int error = become_writer(volume);
    if (!error && (data || metadata))
        error = find_room(volume, data, metadata);
    if (error)
        return error;
    volume->space.metadata += metadata + (data ? SPACE_ROW / 4 : 0);
    commit_touch(volume);
    return 0;
}

void volume_statfs(struct volume *volume, struct statvfs *space)
{
    state_lock(volume);
    const uint64_t used = volume->segments.records * volume->payload + volume->buffers.bytes;
    const uint64_t room = space_room(volume);
    const uint64_t names = spare(volume) / (2 * SPACE_ROW);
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
