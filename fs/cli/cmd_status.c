#include "fs/cli/command.h"
#include "fs/cli/mounts.h"
#include "fs/cli/number.h"
#include "fs/cli/output.h"
#include "fs/cli/show.h"
#include "util/mem.h"
#include "util/path.h"
#include "util/size.h"

#include <inttypes.h>
#include <stdlib.h>
#include <sys/stat.h>

static struct size_text size_of(const json_t *report, const char *key)
{
    return size_show(report_count(report, key));
}

static void show_hints(const json_t *report)
{
    const uint64_t percent = report_count(report, "hints_percent");
    const uint64_t columns = report_count(report, "hinted_reads");
    const char *detail = report_text(report, "hints_detail");

    if (report_says(report, "hints", "ready") && *detail)
        output_line("  Hints     ready, but %s", detail);
    else if (report_says(report, "hints", "ready"))
        output_line("  Hints     ready, and the next table is %" PRIu64 "%% built", percent);
    else if (report_says(report, "hints", "building"))
        output_line("  Hints     %" PRIu64 "%% built; reads take rounds until then%s%s", percent,
                    *detail ? "; " : "", detail);
    else if (*detail)
        output_line("  Hints     off: %s", detail);
    if (columns)
        output_line("  Hinted    %" PRIu64 " columns for %s; %s for tables", columns,
                    size_of(report, "hinted_bytes").text, size_of(report, "hint_table_bytes").text);
    if (report_count(report, "hints_suggested"))
        output_line(
            "  Hints     off, and rounds are slow; small reads would be fast with -o hints=%s",
            size_exact(report_count(report, "hints_suggested")).text);
}

static void show_mount(const json_t *report)
{
    const char *point = report_text(report, "mountpoint");
    const uint64_t rounds = report_count(report, "rounds");

    output_line("  Mounted   %s%s, by process %" PRIu64 ", with %s of cache",
                *point ? "at " : "elsewhere", point, report_count(report, "pid"),
                size_of(report, "cache_size").text);
    output_line("  Holds     %s in use, %s dead; %s on each backend",
                size_of(report, "live_bytes").text, size_of(report, "dead_bytes").text,
                size_of(report, "stored_bytes").text);
    if (report_count(report, "spill_bytes") || report_count(report, "disk_cache_bytes"))
        output_line("  Keeps     %s in the spill, %s in the disk cache",
                    size_of(report, "spill_bytes").text, size_of(report, "disk_cache_bytes").text);
    if (json_object_get(report, "round_percent"))
        output_line("  Reading   a round is under way, and %" PRIu64 "%% done",
                    report_count(report, "round_percent"));
    output_line("  Read      %s of records in %" PRIu64 " round%s",
                size_of(report, "record_bytes").text, rounds, number_plural(rounds));
    if (rounds)
        output_line("  Moved     %s of queries, %s of answers; %s scanned",
                    size_of(report, "query_bytes").text, size_of(report, "answer_bytes").text,
                    size_of(report, "scanned_bytes").text);
    if (report_count(report, "streamed_bytes"))
        output_line("  Streamed  %s of whole shares, in place of queries",
                    size_of(report, "streamed_bytes").text);
    show_hints(report);
}

static bool has_nodes(const struct folder *folder)
{
    bool any = false;
    for (unsigned i = 0; i < folder->config.scheme.code.n; i++)
        any |= folder->config.locations[i] && location_is_remote(folder->config.locations[i]);
    return any;
}

static void show(const json_t *report, const struct target *target)
{
    char notice[FOLDER_NOTICE_SIZE];

    show_headline(report);
    output_gap();
    if (target->daemon) {
        show_mount(report);
    } else {
        output_line("  Mounted   no%s",
                    folder_in_use(target->folder, notice) ? ", but another process has it" : "");
        output_line("  Holds     %s on each backend", size_of(report, "stored_bytes").text);
    }
    show_scheme(report, has_nodes(target->folder));
    show_backends(report, true);
    show_advice(report);
    if (!json_array_size(json_object_get(report, "advice"))) {
        output_gap();
        output_line("Nothing to do, as far as file listings show. To look for bit rot, run mpirfs "
                    "check.");
    }
}

/* The mount point that a path lies below, unless it is a volume itself; or else the path. */
static char *widen_to_mount(const char *path)
{
    char *resolved = path_resolve(path);
    struct mounts mounts;
    struct stat status;

    mounts_load(&mounts);
    const struct mounts_entry *entry = NULL;
    if (!mounts_at(&mounts, resolved) && stat(resolved, &status) == 0)
        entry = mounts_on(&mounts, status.st_dev);
    char *name = mem_string(entry && !target_is_volume(resolved) ? entry->point : path);
    mounts_clear(&mounts);
    free(resolved);
    return name;
}

static int run(const struct options *options, struct errmsg *why)
{
    struct target target;
    json_t *report = NULL;

    char *name = widen_to_mount(options->operands.items[0]);
    int error = target_reach(name, options->volume.timeout, &target, why);
    if (!error && target.daemon)
        error = target_run(&target, options, control_job_plain("status"), &report, why);
    else if (!error)
        report = target_status(&target, options, NULL);
    if (!error) {
        show_annotate(report, &target);
        if (options->json)
            output_json(report);
        else
            show(report, &target);
    }
    json_decref(report);
    target_clear(&target);
    free(name);
    return error;
}

const struct command command_status = {
    .name = "status",
    .operands = "VOLUME|MOUNTPOINT",
    .least = 1,
    .most = 1,
    .flags = FLAG(JSON) | FLAGS_BACKENDS,
    .ignored = FLAGS_PASSPHRASE,
    .summary = "Show the health and costs of a volume, and what to do next",
    .details = "It never reads the passphrase. A mounted volume also shows what it has moved.\n"
               "Any path inside a mount stands for its mount point.\n",
    .example = "  mpirfs status vault\n"
               "  mpirfs status ~/files --json | jq .rounds\n",
    .run = run,
};
