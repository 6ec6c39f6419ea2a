#include "tests/life/inside.h"

#include "fs/volume/catalog/entry_rows.h"
#include "fs/volume/commit/compact.h"
#include "fs/volume/history/chain.h"
#include "fs/volume/log/extent.h"
#include "fs/volume/store/segment.h"
#include "tests/life/disks.h"
#include "tests/support/sandbox.h"

#include <glob.h>
#include <stdlib.h>
#include <sys/stat.h>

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

static nodeset seats_with_header(void)
{
    nodeset seats = 0;

    NODESET_EACH (seat, all_seats()) {
        glob_t found = {0};
        if (glob(sandbox_path(world.seats[seat]->path, NAME_HEADER "*"), 0, NULL, &found) == 0)
            seats |= nodeset_of(seat);
        globfree(&found);
    }
    return seats;
}

nodeset inside_holders(struct volume *volume, const char *name, int64_t *size)
{
    struct inode inode = {0};
    const bool present = entry_rows_find(volume->catalog, INODE_ROOT, name, &inode);
    const struct extents extents = extent_list(volume, inode.ino, 0, INT64_MAX);
    nodeset holders = seats_with_header();

    *size = present ? (int64_t)inode.size : -1;
    for (size_t i = 0; i < chain_length(volume); i++)
        holders &= seats_with(&chain_links(volume)[i].copies);
    for (size_t i = 0; i < extents.count; i++)
        holders &= seats_with(&segments_find(volume, extents.all[i].segment)->copies);
    free(extents.all);
    return holders;
}

bool inside_was_forced(const struct volume *volume)
{
    return compact_forced_bytes(volume) > 0;
}
