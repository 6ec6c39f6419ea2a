/* An inode, described for libarchive. */
#pragma once

#include "fs/cli/walk.h"

struct archive_entry;

/* With its owner, times, target, holes, attributes and ACLs. Release it with archive_entry_free. */
struct archive_entry *tar_entry_new(struct volume *volume, const char *path,
                                    const struct stat *status);
