#include "fs/volume/durable.h"

#include "fs/volume/rebuild.h"
#include "fs/volume/survey.h"
#include "fs/volume/unlock.h"
#include "fs/volume/view.h"

#include <sys/param.h>

static nodeset holders(const struct volume *volume, struct segment_range range)
{
    return segments_holders(volume, range) & members_writable(volume);
}

int durable_top_up(struct volume *volume, struct segment_range range)
{
    if (state_is_quorum(volume, volume->claim.held & holders(volume, range)))
        return 0;

    const size_t first = segments_search(volume, range.first);
    struct view view;
    int error = 0;

    view_open(volume, &view, volume->segments.all + first,
              segments_search(volume, range.end) - first);
    for (size_t i = 0; error != -ENODATA && i < view.scope.count; i++) {
        struct segment *segment = view.segments[i];
        const nodeset lacking = volume->claim.held & ~segment_whole(segment);
        const nodeset roomy = space_roomy(volume, lacking, segment->copies.size);
        if (roomy != lacking)
            error = -ENOSPC;
        if (roomy && segment->state == SEGMENT_STORED && !rebuild_new_data(volume, segment, roomy))
            error = -ENODATA;
    }
    view_close(&view);
    if (state_is_quorum(volume, volume->claim.held & holders(volume, range)))
        return 0;
    return error ? error : -ENOLINK;
}

bool durable_chain_is_short(const struct volume *volume)
{
    return volume->commit.snapshot_needed || !state_is_quorum(volume, chain_holders(volume));
}

int durable_mend_chain(struct volume *volume, struct why *why)
{
    if (!volume->commit.snapshot_needed) {
        turn_take(volume, &volume->commit.busy);
        chain_spread(volume, volume->up);
        turn_give(volume, &volume->commit.busy);
    }
    return durable_chain_is_short(volume) ? commit_now(volume, COMMIT_SNAPSHOT, why) : 0;
}

static bool is_held(const struct volume *volume, struct segment_range range)
{
    return state_is_quorum(volume, segments_holders(volume, range) & chain_holders(volume));
}

/* The changes are in a commit, but some of the backends that took it have failed since. */
static int write_again(struct volume *volume, struct segment_range range, struct why *why)
{
    struct why reason;

    survey_absent(volume, true);
    if (is_held(volume, range))
        return 0;
    int error = claim_take(volume);
    if (!error)
        error = durable_top_up(volume, range);
    if (!error) {
        turn_take(volume, &volume->commit.busy);
        chain_spread(volume, volume->claim.held);
        turn_give(volume, &volume->commit.busy);
        if (!is_held(volume, range))
            commit_now(volume, COMMIT_SNAPSHOT, NULL);
    }
    if (is_held(volume, range))
        return 0;

    if (state_refusal(volume, &reason) == 0)
        why_write(&reason, "%s",
                  error == -ENODATA ? DURABLE_DATA_GONE : "too few backends took them again");
    return why_set(why, error == -ENOSPC ? error : -EIO,
                   "the last changes were committed, but a quorum no longer holds them: %s",
                   reason.text);
}

int durable_sync(struct volume *volume, struct why *why)
{
    struct commit *commit = &volume->commit;
    const uint64_t admitted = commit->admitted;

    int error = commit_now(volume, 0, why);
    if (volume->options.read_only)
        return error;
    if (unlock_is_key_gone(volume)) {
        unlock_restore_key(volume);
        error = unlock_is_key_gone(volume)
                    ? why_set(why, -EIO, "every header is gone, and none can be written again")
                    : commit_now(volume, 0, why);
    }
    if (error)
        return error;

    const struct segment_range range = {commit->first_unsynced, commit->first_uncommitted};
    if (commit->synced < admitted && !is_held(volume, range))
        error = write_again(volume, range, why);
    if (error)
        return error;
    commit->synced = MAX(commit->synced, admitted);
    if (commit->synced == commit->admitted)
        commit->first_unsynced = MAX(commit->first_unsynced, range.end);

    /* What was acknowledged before is at risk only if nothing but our memory can restore it. */
    if (chain_is_gone(volume) || (durable_chain_is_short(volume) && !state_refusal(volume, NULL)))
        error = durable_mend_chain(volume, why);
    return chain_is_gone(volume) ? error : 0;
}
