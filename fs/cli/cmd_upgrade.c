#include "fs/cli/command.h"
#include "fs/cli/output.h"
#include "fs/cli/target.h"

/* There is one format, and a folder of any other does not open. */
static int run(const struct options *options, struct errmsg *why)
{
    struct target target;

    int error = target_find(options->operands.items[0], &target, why);
    if (!error)
        output_line("%s has format %d, which is the newest. Nothing was changed.",
                    target.folder->path, FORMAT_VERSION);
    target_clear(&target);
    return error;
}

const struct command command_upgrade = {
    .name = "upgrade",
    .operands = "VOLUME",
    .least = 1,
    .most = 1,
    .ignored = FLAGS_PASSPHRASE | FLAGS_BACKENDS,
    .summary = "Move a volume to the newest format",
    .details = "No other command changes a volume's format. There is only one so far.\n",
    .example = "  mpirfs upgrade vault\n",
    .yields_to_volume = true,
    .run = run,
};
