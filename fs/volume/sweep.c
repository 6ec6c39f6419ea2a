#include "fs/volume/sweep.h"

#include <stdlib.h>

static bool is_garbage(const char *name, void *needed)
{
    return !name_starts(name, NAME_HEADER) && !name_starts(name, NAME_CLAIM) &&
           !name_starts(name, NAME_RESERVE) && !listing_find(needed, name);
}

static int compare_names(const void *a, const void *b)
{
    return strcmp(a, b);
}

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
    if (needed.count)
        qsort(needed.files, needed.count, sizeof *needed.files, compare_names);
    return needed;
}

/*
 * A backend that lacks the chain keeps all it has, since that is what its own chain names, unless
 * it is too full ever to catch up.
 */
static nodeset choose_nodes(const struct volume *volume)
{
    const nodeset roomy = space_roomy(volume, volume->up, volume->chain.change_bytes);
    return volume->claim.held & (chain_holders(volume) | ~roomy);
}

/*
 * Our claim anchors the removal: a client that wrote anything we listed has removed it by then. A
 * node works in order, so a temporary file in its listing is never one that we are writing.
 */
void sweep_run(struct volume *volume, struct catalog *committed)
{
    struct listing *listings = mem_zeroed(NODES_MAX, sizeof *listings);
    const struct claim claim = volume->claim;

    volume->commit.garbage = committed != NULL;
    const nodeset listed = members_list(volume, choose_nodes(volume), listings);
    struct listing needed = list_needed(volume, committed);
    volume->commit.garbage |= segments_release_retired(volume);

    members_remove(volume, listed, listings, claim.name, is_garbage, &needed);
    members_poll(volume);
    listings_clear(listings, listed);
    listing_clear(&needed);
    free(listings);
}

bool sweep_would_free(struct volume *volume, struct catalog *committed)
{
    struct listing *listings = mem_zeroed(NODES_MAX, sizeof *listings);
    const nodeset listed = members_list(volume, choose_nodes(volume), listings);
    struct listing needed = list_needed(volume, committed);
    bool found = false;

    NODESET_EACH (node, listed) {
        for (size_t i = 0; i < listings[node].count; i++)
            found |= is_garbage(listings[node].files[i].name, &needed);
    }
    listings_clear(listings, listed);
    listing_clear(&needed);
    free(listings);
    return found;
}
