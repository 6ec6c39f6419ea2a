/* Writing a commit. The caller has the commit turn. */
#pragma once

#include "fs/volume/store/segment.h"

/*
 * Writes one commit to claimed backends. On success one quorum has it, the whole chain before it
 * and the `fresh` segments (safety rule 1), and no other client can build on an earlier commit.
 * -EAGAIN if the backends turn out not to be as we thought; else -ENOSPC or -ENOLINK. Waits.
 */
int chain_append(struct volume *volume, bool snapshot, const uint8_t *bytes, size_t size,
                 struct segment_range fresh);
