/*
 * A round that upkeep runs for itself. It neither looks at the cache nor adds to it, and shares no
 * round with a reader, so it follows from the extents alone (privacy rule 6).
 */
#pragma once

#include "fs/volume/catalog/extent_rows.h"
#include "fs/volume/core/progress.h"
#include "fs/volume/store/segment.h"

struct haul;

/*
 * Brings the records of as many of the first extents as one round has room for, and says how many
 * that is. They lie in stored segments that have users, and none crosses the end of a record.
 * Waits. NULL if `progress` has interrupted it.
 */
struct haul *haul_bring(struct volume *volume, const struct extent *extents, size_t count,
                        const struct progress *progress, size_t *served);

/* A new reference; or NULL if the record is lost, or was not brought. Waits. */
struct blob *haul_record(struct volume *volume, const struct haul *haul,
                         const struct segment *segment, uint32_t record);

void haul_free(struct haul *haul);
