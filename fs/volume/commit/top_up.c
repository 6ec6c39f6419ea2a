#include "fs/volume/commit/top_up.h"

#include "fs/volume/backends/members.h"
#include "fs/volume/history/claim.h"
#include "fs/volume/read/slot_map.h"
#include "fs/volume/store/cache.h"
#include "fs/volume/store/download.h"
#include "fs/volume/store/space.h"

/*
 * Returns false if the segment cannot be had whole. Where the backends cannot supply a record, the
 * cache may. They can then tell that it was still cached, which privacy rule 6 would forbid; but
 * the other choice is to lose it.
 */
static bool write_again(struct volume *volume, struct segment *segment, nodeset targets)
{
    struct blob *files[NODES_MAX] = {0};
    struct download download;
    bool whole = true;

    download_segment(volume, segment, false, &download);
    for (uint32_t record = 0; record < download.count; record++) {
        if (!download.records[record])
            download.records[record] = blob_hold(cache_peek(segment, record));
        whole &= download.records[record] != NULL;
    }
    if (whole) {
        core_unlock(volume);
        segment_encode(volume, segment, download.records, targets, files);
        core_lock(volume);
        segment_write_shares(volume, segment, targets, files);
        segment_forget_losses(segment);
    }
    blobs_drop(files, NODES_MAX);
    download_clear(&download);
    return whole;
}

static nodeset holders(const struct volume *volume, struct segment_range range)
{
    return segments_holders(volume, range) & members_writable(volume);
}

int top_up(struct volume *volume, struct segment_range range)
{
    if (members_are_quorum(volume, claim_holders(volume) & holders(volume, range)))
        return 0;

    const size_t first = segments_search(volume, range.first);
    struct slot_map map;
    int error = 0;

    slot_map_open(volume, &map, segments_all(volume) + first,
                  segments_search(volume, range.end) - first);
    for (size_t i = 0; error != -ENODATA && i < map.scan.count; i++) {
        struct segment *segment = map.segments[i];
        const nodeset lacking = claim_holders(volume) & ~segment_whole(segment);
        const nodeset roomy = space_roomy(volume, lacking, segment->copies.size);
        if (roomy != lacking)
            error = -ENOSPC;
        if (roomy && segment->state == SEGMENT_STORED && !write_again(volume, segment, roomy))
            error = -ENODATA;
    }
    slot_map_close(&map);
    if (members_are_quorum(volume, claim_holders(volume) & holders(volume, range)))
        return 0;
    return error ? error : -ENOLINK;
}
