#include "fs/volume/sweep.h"

#include <stdlib.h>
#include <sys/param.h>

/* What may go from each backend. */
struct sweep {
    const struct volume *volume;
    struct listing listings[NODES_MAX];
    nodeset listed;
    struct listing needed;
    struct listing retired;   /* by us; the size of each is the number of its first heir */
    uint64_t gaps[NODES_MAX]; /* see find_gap */
};

static struct listing list_needed(const struct volume *volume, struct catalog *committed)
{
    struct listing needed = {0};
    sqlite3_stmt *row = committed ? catalog_query(committed, "SELECT id FROM segment") : NULL;

    while (row && row_next(row)) {
        uint8_t id[SEGMENT_ID_SIZE] = {0};
        char name[NAME_SIZE];
        row_bytes(row, 0, id, sizeof id);
        share_name(id, name);
        listing_add(&needed, name, 0);
    }
    for (size_t i = 0; i < volume->chain.count; i++)
        listing_add(&needed, volume->chain.links[i].copies.name, 0);
    for (size_t i = 0; i < volume->segments.count; i++) {
        const struct segment *segment = volume->segments.all[i];
        if (segment->state != SEGMENT_RETIRED || segment->users)
            listing_add(&needed, segment->copies.name, 0);
    }
    listing_sort(&needed);
    return needed;
}

static struct listing list_retired(const struct volume *volume)
{
    struct listing retired = {0};

    for (size_t i = 0; i < volume->segments.count; i++) {
        const struct segment *segment = volume->segments.all[i];
        if (segment->state == SEGMENT_RETIRED)
            listing_add(&retired, segment->copies.name, segment->heirs);
    }
    listing_sort(&retired);
    return retired;
}

static bool is_committed(const struct volume *volume, const struct segment *segment)
{
    return segment->state == SEGMENT_STORED && segment->number < volume->commit.first_uncommitted;
}

/* Whether a backend has no room for what it lacks, and so would keep its old files for ever. */
static bool is_stuck(const struct volume *volume, unsigned node)
{
    uint64_t lacking = 0;
    bool behind = !nodeset_has(chain_holders(volume), node);

    for (size_t i = 0; i < volume->segments.count; i++) {
        const struct segment *segment = volume->segments.all[i];
        if (is_committed(volume, segment) && !nodeset_has(segment_whole(segment), node))
            lacking += segment->copies.size;
    }
    behind |= lacking != 0;
    return behind && !space_roomy(volume, nodeset_of(node), lacking + volume->chain.change_bytes);
}

/*
 * The number of the newest segment for which an old file on this backend might yet have to stand
 * in, or 0: one that the backend lacks, or that cannot be read at all. A backend that is stuck may
 * instead rely on a quorum of the others.
 */
static uint64_t find_gap(const struct volume *volume, unsigned node, bool stuck)
{
    for (size_t i = volume->segments.count; i--;) {
        const struct segment *segment = volume->segments.all[i];
        if (!is_committed(volume, segment))
            continue;
        const nodeset whole = segment_whole(segment);
        if (segment_has_losses(volume, segment) ||
            !(nodeset_has(whole, node) || (stuck && state_is_quorum(volume, whole))))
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
    if (name_starts(name, NAME_TEMPORARY) ||
        (stamp_parse_name(NULL, NAME_COMMIT, name, &stamp) &&
         stamp_writer(stamp) == (uint32_t)sweep->volume->claim.ballot))
        return true;

    const struct listing_file *retired = listing_find(&sweep->retired, name);
    return !sweep->gaps[node] || (retired && retired->size > sweep->gaps[node]);
}

/* A backend that lacks the chain keeps all it has, since that is what its own chain names. */
static struct sweep *plan(struct volume *volume, struct catalog *committed)
{
    struct sweep *sweep = mem_zeroed(1, sizeof *sweep);
    const nodeset listed = members_list(volume, volume->claim.held, sweep->listings);

    sweep->volume = volume;
    sweep->needed = list_needed(volume, committed);
    sweep->retired = list_retired(volume);
    NODESET_EACH (node, listed & volume->claim.held) {
        const bool stuck = is_stuck(volume, node);
        if (nodeset_has(chain_holders(volume), node) ||
            (stuck && state_is_quorum(volume, chain_holders(volume))))
            sweep->listed |= nodeset_of(node);
        sweep->gaps[node] = find_gap(volume, node, stuck);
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
void sweep_run(struct volume *volume, struct catalog *committed)
{
    const struct claim claim = volume->claim;
    struct sweep *sweep = plan(volume, committed);

    volume->commit.garbage = segments_release_retired(volume) || committed != NULL;
    const nodeset rid =
        members_remove(volume, sweep->listed, sweep->listings, claim.name, may_go, sweep);
    if (rid & volume->forks.littered)
        members_list(volume, rid & volume->forks.littered, NULL);
    members_poll(volume);
    finish(sweep);
}

bool sweep_would_free(struct volume *volume, struct catalog *committed)
{
    struct sweep *sweep = plan(volume, committed);
    bool found = false;

    NODESET_EACH (node, sweep->listed) {
        for (size_t i = 0; i < sweep->listings[node].count; i++)
            found |= may_go(sweep->listings[node].files[i].name, node, sweep);
    }
    finish(sweep);
    return found;
}
