#include "tests/life/inside.h"

#include "fs/volume/extent.h"
#include "fs/volume/inode.h"
#include "fs/volume/tree.h"
#include "tests/life/disks.h"
#include "tests/support/sandbox.h"

#include <stdlib.h>

static nodeset seats_with(const struct copies *copies)
{
    struct stat status;
    nodeset seats = 0;

    NODESET_EACH (seat, all_seats()) {
        if (stat(sandbox_path(world.seats[seat]->path, copies->name), &status) == 0 &&
            (uint64_t)status.st_size == copies->size)
            seats |= nodeset_of(seat);
    }
    return seats;
}

nodeset inside_holders(struct volume *volume, const char *name, int64_t *size)
{
    const uint64_t ino =
        row_single(QUERY(volume->catalog, "SELECT ino FROM entry WHERE parent = ? AND name = ?",
                         NUMBER(TREE_ROOT), STRING(name)));
    const struct extents extents = extent_list(volume, ino, 0, INT64_MAX);
    struct inode inode;
    nodeset holders = all_seats();

    *size = ino && inode_load(volume, ino, &inode) == 0 ? (int64_t)inode.size : -1;
    for (size_t i = 0; i < volume->chain.count; i++)
        holders &= seats_with(&volume->chain.links[i].copies);
    for (size_t i = 0; i < extents.count; i++)
        holders &= seats_with(&segments_find(volume, extents.all[i].segment)->copies);
    free(extents.all);
    return holders;
}

bool inside_was_forced(const struct volume *volume)
{
    return volume->forced_bytes > 0;
}
