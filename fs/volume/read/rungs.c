#include "fs/volume/read/rungs.h"

#include "fs/volume/backends/members.h"
#include "fs/volume/hints/hints.h"

#include <sys/param.h>

enum {
    ALWAYS_COLUMNS = 8,     /* even where a pass costs less, since it then costs little too */
    BATCH_BYTES = 64 << 20, /* of records. A batch works in twice as much again, beside the cache */
};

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
    ladder_init(ladder, &volume->scheme, &limits,
                volume->options.verify_all || volume->options.hints_only ? 0 : live, slots);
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

/* The next rung may be four times what is wanted, so only a quarter is sure to be worthwhile. */
bool rungs_make_hinted(const struct volume *volume, size_t slots, struct ladder *ladder,
                       struct hinted_reach *reach)
{
    const struct ladder_limits limits = {.payload = volume->payload,
                                         .least = volume->options.min_round,
                                         .fixed = volume->options.cover > 0};
    const size_t memory =
        MIN(volume->options.cache / 5 * 2, BATCH_BYTES) / scheme_record_size(&volume->scheme);
    const size_t worthwhile = hints_worthwhile(volume, slots);

    if (volume->options.verify_all || !hints_are_ready(volume))
        return false;
    ladder_init_columns(ladder, &limits, MAX(MIN(worthwhile, memory), ALWAYS_COLUMNS), slots);
    const struct shape top = ladder->rungs[ladder->count - 1];
    *reach = (struct hinted_reach){MAX(ladder_room(ladder, top), worthwhile / 4), worthwhile};
    return top.places <= MAX(worthwhile, ALWAYS_COLUMNS);
}
