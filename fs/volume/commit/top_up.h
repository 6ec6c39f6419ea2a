/* Writes new data again when backends that took it have failed since (safety rule 1). */
#pragma once

#include "fs/volume/store/segment.h"

#define TOP_UP_DATA_GONE                                                                           \
    "too few backends are left of those that took some new data; bring them back, or else delete " \
    "the files that `mpirfs check` lists"

/*
 * Makes one quorum of claimed backends hold every stored segment in the range, by writing them
 * again. -ENODATA if one can be had neither from the backends nor from memory; else -ENOSPC or
 * -ENOLINK. Waits.
 */
int top_up(struct volume *volume, struct segment_range range);
