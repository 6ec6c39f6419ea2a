/*
 * A volume with all its parts and an empty catalog, but no backends and no threads: for tests of
 * the parts that never wait. Its records hold 16368 bytes.
 */
#pragma once

#include "fs/volume/store/segment.h"

/* The first returns with the lock held, and the second takes it so. */
struct volume *bare_new(void);
void bare_free(struct volume *volume);

/* Adds a segment that counts as stored on every backend, with nothing live or cached. */
struct segment *bare_segment(struct volume *volume, uint32_t records);
