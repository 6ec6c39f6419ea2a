/*
 * What the disk cache holds, as bytes: see docs/format.md. The grants are part of it, or the rounds
 * after a new mount would show where a file lies (privacy rule 4). Neither function waits.
 */
#pragma once

#include "fs/volume/store/spill.h"

struct blob *cache_index_make(const struct volume *volume);

/* Passes over entries whose segments are gone, or whose places are not below `capacity`. */
void cache_index_restore(struct volume *volume, const struct blob *index, struct spill *spill,
                         size_t capacity);
