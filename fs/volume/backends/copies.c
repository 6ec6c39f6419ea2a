#include "fs/volume/backends/copies.h"

#include "fs/volume/backends/members.h"

void copies_drop(struct copies *copies, nodeset nodes)
{
    copies->held &= ~nodes;
    copies->spoilt &= ~nodes;
    copies->unreadable &= ~nodes;
    copies->denied &= ~nodes;
    copies->away &= ~nodes;
    copies->inspected &= ~nodes;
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
    const nodeset node = members_steady(volume, nodeset_of(index), tick) & members_up(volume);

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

bool copies_see(struct copies *copies, unsigned index, const struct listing_file *file,
                uint64_t tick)
{
    const nodeset node = nodeset_of(index);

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
