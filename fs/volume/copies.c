#include "fs/volume/state.h"

struct copies *copies_at(struct volume *volume, size_t index)
{
    if (index < volume->segments.count)
        return &volume->segments.all[index]->copies;
    index -= volume->segments.count;
    if (index < volume->chain.count)
        return &volume->chain.links[index].copies;
    return index == volume->chain.count ? &volume->space.ballast : NULL;
}

void copies_drop(struct copies *copies, nodeset nodes)
{
    copies->held &= ~nodes;
    copies->spoilt &= ~nodes;
    copies->unreadable &= ~nodes;
    copies->denied &= ~nodes;
    copies->away &= ~nodes;
}

void copies_add(struct volume *volume, struct copies *copies, nodeset nodes)
{
    copies_drop(copies, nodes);
    copies->held |= nodes;
    copies->changed = ++volume->tick;
}

void copies_note_failure(struct volume *volume, struct copies *copies, unsigned index, int error,
                         uint64_t tick)
{
    const nodeset node = members_steady(volume, nodeset_of(index), tick) & volume->up;

    if (!node || copies->changed > tick)
        return;
    copies_drop(copies, node);
    if (error == -EBADMSG) {
        copies->spoilt |= node;
    } else if (error != -ENOENT) {
        copies->unreadable |= node;
        copies->read_error = error;
    }
}

/* Returns whether the node has just become a holder. */
static bool compare_file(struct copies *copies, nodeset node, const struct listing_file *file,
                         uint64_t tick)
{
    copies->away &= ~node;
    if (file && !file->read_error && file->size == copies->size) {
        if (node & (copies->held | copies->spoilt | (copies->unreadable & ~copies->denied)))
            return false;
        copies_drop(copies, node);
        copies->held |= node;
        return true;
    }
    if (copies->changed > tick)
        return false;
    copies_drop(copies, node);
    if (file && file->read_error) {
        copies->unreadable |= node;
        copies->denied |= node;
        copies->read_error = file->read_error;
    } else if (file) {
        copies->spoilt |= node;
    }
    return false;
}

/* Links of a commit that is under way are not in the chain yet, but are no garbage. */
static bool is_expected(const struct volume *volume, const char *name)
{
    struct stamp stamp;

    if (stamp_parse_name(NULL, NAME_COMMIT, name, &stamp))
        return stamp.ballot == volume->claim.ballot && stamp_compare(stamp, chain_head(volume)) > 0;
    return name_starts(name, NAME_HEADER) || strcmp(name, volume->claim.name) == 0;
}

void copies_compare(struct volume *volume, unsigned node, const struct listing *listing,
                    uint64_t tick)
{
    struct copies *copies;
    size_t known = 0;

    for (size_t i = 0; (copies = copies_at(volume, i)); i++) {
        const struct listing_file *file = listing_find(listing, copies->name);
        known += file != NULL;
        if (compare_file(copies, nodeset_of(node), file, tick) && i < volume->segments.count)
            segment_renew_hope(volume->segments.all[i]);
    }
    for (size_t i = 0; i < listing->count; i++)
        known += is_expected(volume, listing->files[i].name);
    if (volume->catalog && known < listing->count && nodeset_has(members_writable(volume), node))
        volume->commit.garbage = true;
}

void copies_compare_names(struct volume *volume, unsigned node, const struct listing *listing,
                          uint64_t tick)
{
    struct copies *copies;

    for (size_t i = 0; (copies = copies_at(volume, i)); i++) {
        if (!listing_find(listing, copies->name))
            compare_file(copies, nodeset_of(node), NULL, tick);
    }
}
