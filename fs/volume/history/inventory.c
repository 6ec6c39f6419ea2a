#include "fs/volume/history/inventory.h"

#include "fs/volume/backends/survey.h"
#include "fs/volume/format/commit_file.h"
#include "fs/volume/history/chain.h"
#include "fs/volume/history/claim.h"
#include "fs/volume/history/fork.h"
#include "fs/volume/store/segment.h"
#include "fs/volume/store/space.h"

struct copies *inventory_at(struct volume *volume, size_t index)
{
    if (index < segments_count(volume))
        return &segments_all(volume)[index]->copies;
    index -= segments_count(volume);
    if (index < chain_length(volume))
        return &chain_links(volume)[index].copies;
    return index == chain_length(volume) ? &volume->space->reserve : NULL;
}

/* Links of a commit that is under way are not in the chain yet, but are no garbage. */
static bool is_expected(const struct volume *volume, const struct claim_file *claim,
                        const char *name)
{
    struct stamp stamp;

    if (stamp_parse_name(NULL, NAME_COMMIT, name, &stamp))
        return stamp.ballot == claim->ballot && stamp_compare(stamp, chain_head(volume)) > 0;
    return name_starts(name, NAME_HEADER) || strcmp(name, claim->name) == 0;
}

void inventory_compare(struct volume *volume, unsigned node, const struct listing *listing,
                       uint64_t tick)
{
    const struct claim_file claim = claim_file(volume);
    struct copies *copies;
    size_t known = 0;

    for (size_t i = 0; (copies = inventory_at(volume, i)); i++) {
        const struct listing_file *file = listing_find(listing, copies->name);
        known += file != NULL;
        if (copies_see(copies, node, file, tick) && i < segments_count(volume))
            segment_forget_losses(segments_all(volume)[i]);
    }
    for (size_t i = 0; i < listing->count; i++)
        known += is_expected(volume, &claim, listing->files[i].name);
    if (volume->catalog && known < listing->count && nodeset_has(members_writable(volume), node))
        space_note_garbage(volume);
}

static void compare_history(struct volume *volume, unsigned node, const struct listing *listing)
{
    if (volume->catalog)
        fork_compare(volume, node, listing);
    claim_forget(volume, nodeset_of(node) & ~members_writable(volume));
}

static void note_listing(struct volume *volume, unsigned node, const struct listing *listing,
                         uint64_t tick)
{
    compare_history(volume, node, listing);
    inventory_compare(volume, node, listing, tick);
}

/* Names without sizes can only show that a file is gone. */
static void note_names(struct volume *volume, unsigned node, const struct listing *listing,
                       uint64_t tick)
{
    struct copies *copies;

    compare_history(volume, node, listing);
    for (size_t i = 0; (copies = inventory_at(volume, i)); i++) {
        if (!listing_find(listing, copies->name))
            copies_see(copies, node, NULL, tick);
    }
}

/* That PUT was not anchored on the header, so the directory may have become another backend. */
static bool is_itself(const struct volume *volume, unsigned index, const struct listing *listing)
{
    struct header_label label;
    return survey_identify(volume, listing, &label, NULL) == BACKEND_OK && label.index == index;
}

nodeset inventory_learn_names(struct volume *volume, const struct batch *batch, nodeset nodes,
                              const char *wanted, uint64_t tick)
{
    nodeset found = 0;

    NODESET_EACH (i, members_steady(volume, nodes, tick)) {
        struct listing listing;
        if (listing_decode(batch_reply(batch, i), &listing) == 0 &&
            listing_find(&listing, wanted) && is_itself(volume, i, &listing)) {
            note_names(volume, i, &listing, tick);
            found |= nodeset_of(i);
        }
        listing_clear(&listing);
    }
    return found;
}

/* Whatever comes back at its location may be something else, so all we knew of it goes. */
static void forget(struct volume *volume, unsigned index)
{
    const nodeset node = nodeset_of(index);
    struct copies *copies;

    claim_forget(volume, node);
    fork_forget(volume, node);
    for (size_t i = 0; (copies = inventory_at(volume, i)); i++) {
        const nodeset had = copies_possible(copies) & node;
        copies_drop(copies, node);
        copies->away |= had;
    }
    for (size_t i = 0; i < segments_count(volume); i++)
        segment_clear_damage(segments_all(volume)[i], node);
}

static bool has_our_segment(const struct volume *volume, const struct listing *listing)
{
    for (size_t i = 0; i < segments_count(volume); i++) {
        if (listing_find(listing, segments_all(volume)[i]->copies.name))
            return true;
    }
    return false;
}

const struct members_observer inventory_observer = {note_listing, forget, space_update,
                                                    has_our_segment};

void inventory_look_for_absent(struct volume *volume, bool eager)
{
    if (survey_absent(volume, eager) || eager)
        fork_judge(volume);
}
