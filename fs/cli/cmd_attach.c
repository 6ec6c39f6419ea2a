#include "fs/cli/command.h"
#include "fs/cli/output.h"
#include "fs/cli/show.h"
#include "fs/cli/typed.h"
#include "fs/volume/setup.h"
#include "util/shell.h"

#include <stdlib.h>

/* What can be refused without the passphrase. */
static int check_early(const struct setup *setup, struct errmsg *why)
{
    struct folder *folder;

    for (unsigned i = 0; i < setup->count; i++) {
        int error = typed_check_location(setup->locations[i], why);
        if (error)
            return error;
    }
    if (folder_open(setup->path, &folder, NULL) != 0)
        return 0;
    folder_close(folder);
    return errmsg_set(why, -EEXIST, "%s is a volume already; attach into a new folder",
                      setup->path);
}

static void explain_unknown(const struct target *target)
{
    const struct config *config = &target->folder->config;
    unsigned unknown = 0;

    for (unsigned i = 0; i < config->scheme.code.n; i++)
        unknown += !config->locations[i];
    if (!unknown)
        return;
    char *volume = shell_quote(target->name);
    output_gap();
    output_line("For each unknown location, give an old backend or a new directory, in any order:");
    output_line("  mpirfs repair %s --replace BACKEND%s", volume,
                unknown > 1 ? " --replace BACKEND ..." : "");
    free(volume);
}

static int show_attached(const struct options *options, struct errmsg *why)
{
    struct target target;

    int error = target_find(options->operands.items[0], &target, why);
    if (!error) {
        json_t *report = target_status(&target, options, NULL);
        show_annotate(report, &target);
        output_part(COLOUR_NONE, "Attached ");
        show_headline(report);
        show_backends(report, true);
        show_advice(report);
        explain_unknown(&target);
        json_decref(report);
    }
    target_clear(&target);
    return error;
}

static int run(const struct options *options, struct errmsg *why)
{
    const struct words *operands = &options->operands;
    const struct setup setup = {operands->items[0], operands->items + 1,
                                (unsigned)operands->count - 1, options->volume};
    struct secret secret;

    int error = check_early(&setup, why);
    if (!error)
        error = passphrase_get(options->passphrase, PASSPHRASE_OPEN, &secret, why);
    if (!error)
        error =
            passphrase_tried(&secret, setup_attach(&setup, passphrase_to_try(&secret), why), why);
    return error ? error : show_attached(options, why);
}

const struct command command_attach = {
    .name = "attach",
    .operands = "VOLUME BACKEND...",
    .least = 2,
    .most = 1 + NODES_MAX,
    .flags = FLAGS_OPEN,
    .summary = "Recreate a lost VOLUME folder from its backends",
    .details = "Give the backends in any order. Any k of them are enough to read every file.\n",
    .example = "  mpirfs attach vault /mnt/disk*/vault ssh://host1/srv/vault\n",
    .run = run,
};
