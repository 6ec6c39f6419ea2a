#include "fs/volume/commit/sweep.h"

#include "fs/volume/backends/member_calls.h"
#include "fs/volume/backends/members.h"
#include "fs/volume/catalog/segment_rows.h"
#include "fs/volume/format/commit_file.h"
#include "fs/volume/history/chain.h"
#include "fs/volume/history/claim.h"
#include "fs/volume/history/fork.h"
#include "fs/volume/store/segment.h"
#include "fs/volume/store/space.h"

#include <stdlib.h>
#include <sys/param.h>

/* What may go from each backend. */
struct sweep {
    const struct volume *volume;
    uint64_t first_uncommitted;
    struct listing listings[NODES_MAX];
    nodeset listed;
    struct listing needed;
    struct listing retired;   /* by us; the size of each is the number of its first heir */
    uint64_t gaps[NODES_MAX]; /* see find_gap */
};

static struct listing list_needed(const struct volume *volume, struct catalog *committed)
{
    struct listing needed = {0};
    size_t count = 0;
    struct segment_row *rows = committed ? segment_rows_all(committed, &count) : NULL;

    for (size_t i = 0; i < count; i++) {
        char name[NAME_SIZE];
        share_name(rows[i].id, name);
        listing_add(&needed, name, 0);
    }
    free(rows);
    for (size_t i = 0; i < chain_length(volume); i++)
        listing_add(&needed, chain_links(volume)[i].copies.name, 0);
    for (size_t i = 0; i < segments_count(volume); i++) {
        const struct segment *segment = segments_all(volume)[i];
        if (segment->state != SEGMENT_RETIRED || segment->users)
            listing_add(&needed, segment->copies.name, 0);
    }
    listing_sort(&needed);
    return needed;
}

static struct listing list_retired(const struct volume *volume)
{
    struct listing retired = {0};

    for (size_t i = 0; i < segments_count(volume); i++) {
        const struct segment *segment = segments_all(volume)[i];
        if (segment->state == SEGMENT_RETIRED)
            listing_add(&retired, segment->copies.name, segment->replaced_in);
    }
    listing_sort(&retired);
    return retired;
}

static bool is_committed(const struct sweep *sweep, const struct segment *segment)
{
    return segment->state == SEGMENT_STORED && segment->number < sweep->first_uncommitted;
}

/* Whether a backend has no room for what it lacks, and so would keep its old files for ever. */
static bool is_stuck(const struct sweep *sweep, unsigned node)
{
    const struct volume *volume = sweep->volume;
    uint64_t lacking = 0;
    bool behind = !nodeset_has(chain_holders(volume), node);

    for (size_t i = 0; i < segments_count(volume); i++) {
        const struct segment *segment = segments_all(volume)[i];
        if (is_committed(sweep, segment) && !nodeset_has(segment_whole(segment), node))
            lacking += segment->copies.size;
    }
    behind |= lacking != 0;
    return behind && !space_roomy(volume, nodeset_of(node), lacking + chain_change_bytes(volume));
}

/*
 * The number of the newest segment for which an old file on this backend might yet have to stand
 * in, or 0: one that the backend lacks, or that cannot be read at all. A backend that is stuck may
 * instead rely on a quorum of the others.
 */
static uint64_t find_gap(const struct sweep *sweep, unsigned node, bool stuck)
{
    const struct volume *volume = sweep->volume;

    for (size_t i = segments_count(volume); i--;) {
        const struct segment *segment = segments_all(volume)[i];
        if (!is_committed(sweep, segment))
            continue;
        const nodeset whole = segment_whole(segment);
        if (segment_has_losses(volume, segment) ||
            !(nodeset_has(whole, node) || (stuck && members_are_quorum(volume, whole))))
            return segment->number;
    }
    return 0;
}

/*
 * Safety rule 3. We know what replaces the links that we wrote, and the segments that we retired.
 * Any other file could be an older copy of anything, so it stays while the backend has any gap.
 */
static bool may_go(const char *name, unsigned node, void *context)
{
    const struct sweep *sweep = context;
    struct stamp stamp;

    if (name_starts(name, NAME_HEADER) || name_starts(name, NAME_CLAIM) ||
        name_starts(name, NAME_RESERVE) || listing_find(&sweep->needed, name))
        return false;
    if (name_starts(name, NAME_TEMPORARY) || (stamp_parse_name(NULL, NAME_COMMIT, name, &stamp) &&
                                              chain_is_own_writer(sweep->volume, stamp)))
        return true;

    const struct listing_file *retired = listing_find(&sweep->retired, name);
    return !sweep->gaps[node] || (retired && retired->size > sweep->gaps[node]);
}

/* A backend that lacks the chain keeps all it has, since that is what its own chain names. */
static struct sweep *plan(struct volume *volume, struct catalog *committed,
                          uint64_t first_uncommitted)
{
    struct sweep *sweep = mem_zeroed(1, sizeof *sweep);
    const nodeset listed = members_list(volume, claim_holders(volume), sweep->listings);

    sweep->volume = volume;
    sweep->first_uncommitted = first_uncommitted;
    sweep->needed = list_needed(volume, committed);
    sweep->retired = list_retired(volume);
    NODESET_EACH (node, listed & claim_holders(volume)) {
        const bool stuck = is_stuck(sweep, node);
        if (nodeset_has(chain_holders(volume), node) ||
            (stuck && members_are_quorum(volume, chain_holders(volume))))
            sweep->listed |= nodeset_of(node);
        sweep->gaps[node] = find_gap(sweep, node, stuck);
    }
    listings_clear(sweep->listings, listed & ~sweep->listed);
    return sweep;
}

static void finish(struct sweep *sweep)
{
    listings_clear(sweep->listings, sweep->listed);
    listing_clear(&sweep->needed);
    listing_clear(&sweep->retired);
    free(sweep);
}

/*
 * Our claim anchors the removal: a client that wrote anything we listed has removed it by then. A
 * node works in order, so a temporary file in its listing is never one that we are writing.
 */
void sweep_run(struct volume *volume, struct catalog *committed, uint64_t first_uncommitted)
{
    const struct claim_file claim = claim_file(volume);
    struct sweep *sweep = plan(volume, committed, first_uncommitted);

    volume->space->garbage = segments_release_retired(volume) || committed != NULL;
    const nodeset rid =
        members_remove(volume, sweep->listed, sweep->listings, claim.name, may_go, sweep);
    if (rid & fork_littered(volume))
        members_list(volume, rid & fork_littered(volume), NULL);
    members_poll(volume);
    finish(sweep);
}

bool sweep_would_free(struct volume *volume, struct catalog *committed, uint64_t first_uncommitted)
{
    struct sweep *sweep = plan(volume, committed, first_uncommitted);
    bool found = false;

    NODESET_EACH (node, sweep->listed) {
        for (size_t i = 0; i < sweep->listings[node].count; i++)
            found |= may_go(sweep->listings[node].files[i].name, node, sweep);
    }
    finish(sweep);
    return found;
}
