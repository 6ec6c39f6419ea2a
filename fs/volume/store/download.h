/*
 * Reads a whole segment from whole shares. The backends see which segment it is, so the choice of
 * one must never follow from what is wanted or cached (privacy rules 3 and 6).
 */
#pragma once

#include "fs/volume/store/segment.h"

struct download {
    uint32_t count, lost;
    struct blob **records;         /* unsealed; NULL where lost */
    struct blob *files[NODES_MAX]; /* the shares that were fetched */
    uint64_t downloaded;           /* bytes of share */
};

/*
 * Uses k shares, and the others if those do not unseal. `thorough` fetches all, and compares each
 * with what it should be. Damage and loss that it meets are noted in the segment, which must have a
 * user. Waits.
 */
void download_segment(struct volume *volume, struct segment *segment, bool thorough,
                      struct download *download);
void download_clear(struct download *download);
