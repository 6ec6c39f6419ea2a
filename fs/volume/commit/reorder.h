/*
 * Copies scattered files to the end of the log, each in one piece. They are chosen by where they
 * lie and read by rounds of their own, so nothing here follows from what was read (privacy rule 6).
 */
#pragma once

#include "fs/volume/core/core.h"
#include "fs/volume/core/progress.h"

/*
 * For a compaction, which reclaims the originals afterwards. It leaves the files whose copies would
 * not fit, or would be on fewer backends. Commits as it goes, and waits. Returns whether it has
 * moved anything, or an error.
 */
int reorder_run(struct volume *volume, const struct progress *progress, struct errmsg *why);
