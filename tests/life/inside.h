/* All that the simulation knows of the inside of a volume. No other thread runs meanwhile. */
#pragma once

#include "codec/nodeset.h"
#include "fs/volume/volume.h"

/*
 * The seats whose directories have a header, the chain and a file's segments, whatever the volume
 * believes. Also gives the file's size, or -1 if it is absent.
 */
nodeset inside_holders(struct volume *volume, const char *name, int64_t *size);

/* Whether lack of space has made compaction move data onto fewer backends. */
bool inside_was_forced(const struct volume *volume);
