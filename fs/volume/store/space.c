#include "fs/volume/store/space.h"

#include "fs/volume/backends/members.h"

#include <stdlib.h>
#include <sys/param.h>

enum {
    COMMIT_MARGIN = 12 << 10, /* padding, and the blocks that a filesystem adds */
    WRITER_MARGIN = 96 << 10,
    ALL_SHARES_MAX = 64 << 20, /* of a segment, which a writer has in memory at once */
    SHARE_MAX = 8 << 20,
};

#define BOUNDLESS ((uint64_t)1 << 50) /* stands in where a filesystem reports no size */

struct space *space_new(void)
{
    return mem_zeroed(1, sizeof(struct space));
}

void space_free(struct space *space)
{
    free(space);
}

void space_note_garbage(struct volume *volume)
{
    if (!volume->space->garbage)
        core_announce(volume);
    volume->space->garbage = true;
}

/* A small file must fit one segment, at any alignment (privacy rule 4). */
uint32_t space_segment_records(const struct volume *volume)
{
    uint64_t share = MIN(ALL_SHARES_MAX / volume->scheme.code.n, SHARE_MAX);
    share = MIN(share, volume->space->capacity / SPACE_PARTS);
    return (uint32_t)MAX(share / scheme_share_size(&volume->scheme),
                         scheme_span(SCHEME_SMALL_FILE, volume->payload));
}

static uint64_t count_sharers(const struct volume *volume, unsigned node)
{
    uint64_t sharers = 1;
    NODESET_EACH (other, members_up(volume) & ~nodeset_of(node))
        sharers += listing_same_filesystem(&members_at(volume, node)->brief,
                                           &members_at(volume, other)->brief);
    return sharers;
}

void space_update(struct volume *volume)
{
    struct space *space = volume->space;

    const nodeset counted =
        members_writable(volume) ? members_writable(volume) : members_up(volume);

    space->available = space->capacity = counted ? BOUNDLESS : 0;
    NODESET_EACH (i, counted) {
        const struct listing *brief = &members_at(volume, i)->brief;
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
    const struct space *space = volume->space;
    return space->catalog_size + space->metadata + space->lineage_size + COMMIT_MARGIN;
}

nodeset space_roomy(const struct volume *volume, nodeset nodes, uint64_t bytes)
{
    nodeset roomy = 0;
    NODESET_EACH (i, nodes) {
        const uint64_t available =
            members_at(volume, i)->brief.available / count_sharers(volume, i);
        roomy |= available >= bytes + commit_size(volume) ? nodeset_of(i) : 0;
    }
    return roomy;
}

/* Each segment that fills up on the way may leave a record partly empty, and a block. */
static uint64_t spoken_for(const struct volume *volume, uint64_t data)
{
    data += volume->space->buffered + volume->space->promised;
    const uint64_t segments = data / (space_segment_records(volume) * volume->payload);
    const uint64_t records = volume->space->unstored_records + segments;

    return space_as_share(volume, records * volume->payload + data) +
           (segments + volume->space->unstored_segments + 1) * SPACE_BLOCK + commit_size(volume);
}

bool space_fits(const struct volume *volume, uint64_t data, int64_t gain)
{
    return (int64_t)spoken_for(volume, data) <= (int64_t)volume->space->available + gain;
}

/* Writers leave room for compaction to copy a segment, and for a second commit. */
uint64_t space_spare(const struct volume *volume, uint64_t gain)
{
    const uint64_t available = volume->space->available + gain;
    const uint64_t kept = spoken_for(volume, 0) + commit_size(volume) + WRITER_MARGIN +
                          space_as_share(volume, space_segment_records(volume) * volume->payload);
    return available > kept ? available - kept : 0;
}

uint64_t space_room(const struct volume *volume)
{
    return space_as_data(volume, space_spare(volume, 0));
}
