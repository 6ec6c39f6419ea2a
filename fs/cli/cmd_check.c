#include "fs/cli/command.h"
#include "fs/cli/show.h"

static int run(const struct options *options, struct errmsg *why)
{
    struct target target;

    int result = target_reach(options->operands.items[0], options->volume.timeout, &target, why);
    if (!result)
        result = show_upkeep(&target, options, control_job_check(options->full), NULL, why);
    target_clear(&target);
    return result;
}

const struct command command_check = {
    .name = "check",
    .operands = "VOLUME|MOUNTPOINT",
    .least = 1,
    .most = 1,
    .flags = FLAG(FULL) | FLAG(JSON) | FLAGS_OPEN,
    .summary = "Audit every backend, and change nothing",
    .details = "Exits with 3 unless the volume is healthy. A mounted one needs no passphrase.\n",
    .example = "  mpirfs check vault --full\n",
    .run = run,
};
