#include "fs/cli/command.h"
#include "fs/cli/number.h"
#include "fs/cli/output.h"
#include "fs/cli/show.h"
#include "fs/cli/typed.h"
#include "fs/volume/setup.h"
#include "util/mem.h"
#include "util/path.h"
#include "util/size.h"

#include <stdlib.h>
#include <string.h>

struct replacements {
    size_t count;
    struct replacement list[NODES_MAX]; /* the locations are ours */
    nodeset given;
};

static int add_replacement(struct replacements *all, unsigned index, const char *location,
                           const struct target *target, struct errmsg *why)
{
    if (nodeset_has(all->given, index))
        return errmsg_set(why, -EDOM, "--replace names backend %u twice", index);

    location = location_is_remote(location) ? mem_string(location) : path_absolute(location);
    all->list[all->count++] = (struct replacement){index, location};
    all->given |= nodeset_of(index);
    return target->mountpoint ? target_check_backend(location, target->mountpoint, why) : 0;
}

static int add_numbered(struct replacements *all, const char *text, const struct target *target,
                        struct errmsg *why)
{
    const struct number_range range = {0, target->folder->config.scheme.code.n - 1};
    const char *location = strchr(text, '=') + 1;
    uint64_t index;

    char *digits = mem_format("%.*s", (int)(location - 1 - text), text);
    int error = number_parse("the INDEX of --replace", digits, range, &index, why);
    free(digits);
    if (!error && strncmp(location, "~/", 2) == 0)
        error = errmsg_set(why, -EDOM, "the shell does not expand ~ in '%s'; write $HOME", text);
    if (!error)
        error = typed_check_location(location, why);
    return error ? error : add_replacement(all, (unsigned)index, location, target, why);
}

/* An old backend takes its own index. The rest then take those whose location is unknown. */
static int add_unnumbered(struct replacements *all, const struct setup *setup,
                          const struct target *target, struct errmsg *why)
{
    const struct config *config = &target->folder->config;
    unsigned indexes[NODES_MAX];

    int error = setup_identify(target->folder, setup, indexes, why);
    for (unsigned i = 0; !error && i < setup->count; i++) {
        if (indexes[i] < NODES_MAX)
            error = add_replacement(all, indexes[i], setup->locations[i], target, why);
    }
    for (unsigned i = 0, index = 0; !error && i < setup->count; i++) {
        if (indexes[i] < NODES_MAX)
            continue;
        while (index < config->scheme.code.n &&
               (config->locations[index] || nodeset_has(all->given, index)))
            index++;
        if (index == config->scheme.code.n)
            return errmsg_set(why, -EDOM,
                              "say which backend %s replaces, with --replace INDEX=BACKEND; "
                              "`mpirfs status` shows the indexes",
                              setup->locations[i]);
        error = add_replacement(all, index, setup->locations[i], target, why);
    }
    return error;
}

static int gather(struct replacements *all, const struct options *options,
                  const struct target *target, struct errmsg *why)
{
    char *unnumbered[NODES_MAX];
    struct setup setup = {.locations = unnumbered, .options = options->volume};
    int error = 0;

    if (options->replacements.count > NODES_MAX)
        return errmsg_set(why, -EDOM, "a volume has at most %d backends", NODES_MAX);
    for (size_t i = 0; !error && i < options->replacements.count; i++) {
        char *text = options->replacements.items[i];
        if (memchr(text, '=', strcspn(text, "/"))) {
            error = add_numbered(all, text, target, why);
        } else {
            error = typed_check_location(text, why);
            unnumbered[setup.count++] = text;
        }
    }
    return error || !setup.count ? error : add_unnumbered(all, &setup, target, why);
}

static void summarise(const json_t *report)
{
    const size_t mended = json_array_size(json_object_get(report, "mended"));
    const uint64_t rebuilt = report_count(report, "rebuilt_bytes");
    const uint64_t helped = report_count(report, "helper_bytes");

    if (rebuilt)
        output_line("  Mended %zu backend%s: rebuilt %s from %s downloaded (%.2f x).", mended,
                    number_plural(mended), size_show(rebuilt).text, size_show(helped).text,
                    (double)helped / (double)rebuilt);
    else if (mended)
        output_line("  Mended %zu backend%s; no share had to be rebuilt.", mended,
                    number_plural(mended));
    else
        output_line("  Nothing was rebuilt.");
}

/* Safety rule 7. What the daemon logs does not reach this terminal. */
static int warn_of_forks(const char *name, const struct options *options, struct errmsg *why)
{
    struct target target; /* of its own, since a daemon takes one request on each connection */
    json_t *report = NULL;

    int error = target_reach(name, options->volume.timeout, &target, why);
    if (!error && target.daemon)
        error = target_run(&target, options, control_job_plain("status"), &report, why);
    target_clear(&target);

    NODESET_EACH (i, error ? 0 : report_backends_in(report, "forked"))
        output_warning(
            "discarding the fork on backend %u: %s", i,
            report_text(json_array_get(json_object_get(report, "backends"), i), "detail"));
    json_decref(report);
    return error;
}

static int run(const struct options *options, struct errmsg *why)
{
    const unsigned flags =
        (options->full ? REPAIR_FULL : 0) | (options->discard_fork ? REPAIR_DISCARD_FORK : 0);
    struct replacements all = {0};
    struct target target;

    int result = target_reach(options->operands.items[0], options->volume.timeout, &target, why);
    if (!result)
        result = gather(&all, options, &target, why);
    if (!result && target.daemon && options->discard_fork)
        result = warn_of_forks(target.name, options, why);
    if (!result)
        result = show_upkeep(&target, options, control_job_repair(all.list, all.count, flags),
                             summarise, why);
    for (size_t i = 0; i < all.count; i++)
        free((char *)all.list[i].location);
    target_clear(&target);
    return result;
}

const struct command command_repair = {
    .name = "repair",
    .operands = "VOLUME|MOUNTPOINT",
    .least = 1,
    .most = 1,
    .flags = FLAG(FULL) | FLAG(REPLACE) | FLAG(DISCARD_FORK) | FLAG(JSON) | FLAGS_OPEN,
    .summary = "Rebuild empty, stale and damaged backends",
    .details = "A missing backend may be an unmounted disk, so only --replace creates one.\n"
               "INDEX= may be left out for an old backend, or where a location is unknown.\n"
               "One with another history of the volume is left as it is, until --discard-fork.\n"
               "After Ctrl-C, run it again to resume. Exits with 3 if damage is left.\n",
    .example = "  mpirfs repair vault --replace 3=ssh://host3/srv/vault\n",
    .run = run,
};
