/*
 * The way out when someone else fills the disks while data is on its way to them. No commit can
 * succeed until that data is stored, and deleting files frees nothing until a commit does.
 */
#pragma once

#include "fs/volume/core/core.h"

/*
 * Has the tables of hints and the round under way let go of retired segments, so that a sweep can
 * remove them, and the spill give way. Returns whether that alone has freed space. Waits.
 */
bool full_disk_release(struct volume *volume);

/*
 * If that frees any space, commits the last committed state less the files that have been
 * `unlinked` since, and sweeps. Returns whether it did. Waits, and needs the commit turn.
 */
bool full_disk_escape(struct volume *volume, const uint64_t *unlinked, size_t count,
                      uint64_t first_uncommitted);
