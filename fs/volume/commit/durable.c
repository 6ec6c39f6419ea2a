#include "fs/volume/commit/durable.h"

#include "fs/volume/backends/unlock.h"
#include "fs/volume/commit/commit.h"
#include "fs/volume/commit/top_up.h"
#include "fs/volume/history/chain.h"
#include "fs/volume/history/chain_mend.h"
#include "fs/volume/history/claim.h"
#include "fs/volume/history/inventory.h"

bool durable_chain_is_short(const struct volume *volume)
{
    return chain_needs_snapshot(volume) || !members_are_quorum(volume, chain_holders(volume));
}

int durable_mend_chain(struct volume *volume, struct errmsg *why)
{
    if (!chain_needs_snapshot(volume)) {
        commit_take_turn(volume);
        chain_spread(volume, members_up(volume));
        commit_give_turn(volume);
    }
    return durable_chain_is_short(volume) ? commit_now(volume, COMMIT_SNAPSHOT, why) : 0;
}

static nodeset holders_of(const struct volume *volume, struct segment_range range)
{
    return segments_holders(volume, range) & chain_holders(volume);
}

/* A backend whose header is gone or damaged lacks the key, so what it holds is not safe there. */
static bool is_held(const struct volume *volume, struct segment_range range)
{
    nodeset holders = holders_of(volume, range);

    NODESET_EACH (i, members_all(volume)) {
        const enum header_health header = members_at(volume, i)->header;
        if (header == HEADER_GONE || header == HEADER_DAMAGED)
            holders &= ~nodeset_of(i);
    }
    return members_are_quorum(volume, holders);
}

static const char *why_not_held(const struct volume *volume, struct segment_range range, int error)
{
    if (error == -ENODATA)
        return TOP_UP_DATA_GONE;
    return members_are_quorum(volume, holders_of(volume, range))
               ? "too few backends have a sound header; run `mpirfs repair`"
               : "too few backends took them again";
}

/* The changes are in a commit, but some of the backends that took it have failed since. */
static int write_again(struct volume *volume, struct segment_range range, struct errmsg *why)
{
    struct errmsg reason;

    inventory_look_for_absent(volume, true);
    unlock_mend_headers(volume);
    if (is_held(volume, range))
        return 0;
    int error = claim_take(volume);
    if (!error)
        error = top_up(volume, range);
    if (!error) {
        commit_take_turn(volume);
        chain_spread(volume, claim_holders(volume));
        commit_give_turn(volume);
        if (!is_held(volume, range))
            commit_now(volume, COMMIT_SNAPSHOT, NULL);
    }
    if (is_held(volume, range))
        return 0;

    if (members_refusal(volume, &reason) == 0)
        errmsg_write(&reason, "%s", why_not_held(volume, range, error));
    return errmsg_set(why, error == -ENOSPC ? error : -EIO,
                      "the last changes were committed, but a quorum no longer holds them: %s",
                      reason.text);
}

int durable_sync(struct volume *volume, struct errmsg *why)
{
    const uint64_t admitted = commit_last_admitted(volume);

    int error = commit_now(volume, 0, why);
    if (volume->options.read_only)
        return error;
    if (unlock_is_key_gone(volume)) {
        unlock_restore_key(volume);
        error = unlock_is_key_gone(volume)
                    ? errmsg_set(why, -EIO, "every header is gone, and none can be written again")
                    : commit_now(volume, 0, why);
    }
    if (error)
        return error;

    const struct segment_range range = commit_unsynced(volume);
    if (!commit_is_synced(volume, admitted) && !is_held(volume, range))
        error = write_again(volume, range, why);
    if (error)
        return error;
    commit_note_synced(volume, admitted, range);

    /* What was acknowledged before is at risk only if nothing but our memory can restore it. */
    if (chain_is_gone(volume) || (durable_chain_is_short(volume) && !members_refusal(volume, NULL)))
        error = durable_mend_chain(volume, why);
    return chain_is_gone(volume) ? error : 0;
}
