#include "fs/volume/read/rungs.h"

#include "fs/volume/backends/members.h"

bool rungs_can_slice(const struct volume *volume)
{
    NODESET_EACH (node, members_up(volume)) {
        if (!members_at(volume, node)->knows_parts)
            return false;
    }
    return true;
}

/* A round may take two fifths of the cache: one is being read while the next arrives. */
static void make(const struct volume *volume, struct ladder_limits limits, unsigned live,
                 size_t slots, struct ladder *ladder)
{
    limits.payload = volume->payload;
    limits.most = volume->options.cache / 5 * 2;
    if (limits.spill && !rungs_can_slice(volume))
        limits.spill = 0;
    ladder_init(ladder, &volume->scheme, &limits, volume->options.verify_all ? 0 : live, slots);
}

void rungs_make(const struct volume *volume, unsigned live, size_t slots, size_t spill,
                struct ladder *ladder)
{
    const struct ladder_limits limits = {
        .least = volume->options.min_round, .fixed = volume->options.cover > 0, .spill = spill};
    make(volume, limits, live, slots, ladder);
}

void rungs_make_plain(const struct volume *volume, unsigned live, size_t slots, size_t spill,
                      struct ladder *ladder)
{
    make(volume, (struct ladder_limits){.spill = spill}, live, slots, ladder);
}
