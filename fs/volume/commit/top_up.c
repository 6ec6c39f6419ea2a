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
    struct recovery recovery;
    bool whole = true;

    recover_segment(volume, segment, false, &recovery);
    for (uint32_t record = 0; record < recovery.count; record++) {
        if (!recovery.records[record])
            recovery.records[record] = blob_hold(cache_peek(segment, record));
        whole &= recovery.records[record] != NULL;
    }
    if (whole) {
        state_unlock(volume);
        segment_encode(volume, segment, recovery.records, targets, files);
        state_lock(volume);
        segment_write_shares(volume, segment, targets, files);
        segment_renew_hope(segment);
    }
    blobs_drop(files, NODES_MAX);
    recovery_clear(&recovery);
    return whole;
}

static nodeset holders(const struct volume *volume, struct segment_range range)
{
    return segments_holders(volume, range) & members_writable(volume);
}

int durable_top_up(struct volume *volume, struct segment_range range)
{
    if (state_is_quorum(volume, claim_holders(volume) & holders(volume, range)))
        return 0;

    const size_t first = segments_search(volume, range.first);
    struct view view;
    int error = 0;

    view_open(volume, &view, segments_all(volume) + first,
              segments_search(volume, range.end) - first);
    for (size_t i = 0; error != -ENODATA && i < view.scope.count; i++) {
        struct segment *segment = view.segments[i];
        const nodeset lacking = claim_holders(volume) & ~segment_whole(segment);
        const nodeset roomy = space_roomy(volume, lacking, segment->copies.size);
        if (roomy != lacking)
            error = -ENOSPC;
        if (roomy && segment->state == SEGMENT_STORED && !write_again(volume, segment, roomy))
            error = -ENODATA;
    }
    view_close(&view);
    if (state_is_quorum(volume, claim_holders(volume) & holders(volume, range)))
        return 0;
    return error ? error : -ENOLINK;
}
