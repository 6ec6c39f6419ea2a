/* The tables as bytes, for the next mount: see docs/format.md. Neither function waits. */
#pragma once

#include "fs/volume/hints/tables.h"

/* They hold no dead record. */
struct blob *saved_make(const struct volume *volume, const struct tables *tables,
                        const struct hint_binding *binding);

/*
 * Fills tables that have their file and row size, and are empty. Returns false if the bytes are for
 * another file or size, or name a segment that is gone. Both must then be reset.
 */
bool saved_restore(struct volume *volume, struct tables *tables, const struct blob *saved,
                   const struct hint_binding *binding);
