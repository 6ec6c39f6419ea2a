#include "fs/cli/command.h"
#include "fs/cli/number.h"
#include "fs/cli/output.h"
#include "fs/cli/target.h"
#include "util/size.h"

static void summarise(const json_t *report)
{
    const json_t *index;
    size_t i;
    nodeset awaited = 0;

    output_line("Freed %s over all backends.", size_show(report_count(report, "freed_bytes")).text);
    json_array_foreach (json_object_get(report, "awaited"), i, index)
        awaited |= nodeset_of((unsigned)json_integer_value(index) % NODES_MAX);
    if (awaited)
        output_line("The rest waits for %s, which would get no copy of what is moved. See mpirfs "
                    "status.",
                    backend_names(awaited).text);
}

static int run(const struct options *options, struct errmsg *why)
{
    struct target target;
    json_t *report = NULL;

    int error = target_reach(options->operands.items[0], options->volume.timeout, &target, why);
    if (!error)
        error = target_run(&target, options, control_job_plain("compact"), &report, why);
    if (!error && options->json)
        output_json(report);
    else if (!error)
        summarise(report);
    json_decref(report);
    target_clear(&target);
    return error;
}

const struct command command_compact = {
    .name = "compact",
    .operands = "VOLUME|MOUNTPOINT",
    .least = 1,
    .most = 1,
    .flags = FLAG(JSON) | FLAGS_OPEN,
    .summary = "Reclaim dead space now",
    .details = "Deleted and overwritten data slows every round until it is reclaimed. A mount\n"
               "does this by itself, but less thoroughly. After Ctrl-C, run it again to resume.\n",
    .example = "  mpirfs compact vault\n",
    .run = run,
};
