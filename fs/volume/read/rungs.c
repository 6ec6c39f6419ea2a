#include "fs/volume/read/rungs.h"

/* A round may take two fifths of the cache: one is being read while the next arrives. */
void rungs_make(const struct volume *volume, unsigned live, size_t slots, struct ladder *ladder)
{
    const struct volume_options *options = &volume->options;
    struct ladder_limits limits = {volume->payload, options->min_round, options->cache / 5 * 2,
                                   options->cover > 0};
    ladder_init(ladder, &volume->scheme, &limits, options->verify_all ? 0 : live, slots);
}
