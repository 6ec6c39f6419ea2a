/*
 * Reads a list of files with no mount, by the rounds that a mount would run: many small files at a
 * time as for `mpirfs fetch`, and a large one as for a program that reads it from start to end.
 */
#pragma once

#include "fs/cli/walk.h"

/* Zero but for the first two at first. */
struct extraction {
    struct volume *volume;
    const struct walk_entries *entries;
    size_t fetched; /* entries before this one have been asked for */
};

/* Returns 0 or a negative errno. `bytes` is NULL for a part that cannot be read. */
typedef int extract_sink(void *context, const void *bytes, size_t size);

/*
 * Call for each regular file in turn, before extract_file. Brings it into the cache, with as many
 * of the next as fit. Returns whether it is whole, as far as that has shown.
 */
bool extract_prepare(struct extraction *extraction, size_t index);

/* Passes on all its bytes in order, holes as zeros. Stops at the sink's first error. */
int extract_file(const struct extraction *extraction, size_t index, extract_sink *sink,
                 void *context);

/* Passes on so many zeros. */
int extract_zeros(uint64_t size, extract_sink *sink, void *context);
