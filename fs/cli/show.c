#include "fs/cli/show.h"

#include "fs/cli/advice.h"
#include "fs/cli/command.h"
#include "fs/cli/number.h"
#include "fs/cli/output.h"

#include <inttypes.h>
#include <string.h>
#include <sys/param.h>

static unsigned small(const json_t *report, const char *key)
{
    return (unsigned)report_count(report, key);
}

void show_scheme(const json_t *report, bool nodes)
{
    const unsigned n = small(report, "n");
    const unsigned k = small(report, "k");
    const unsigned r = small(report, "r");
    const unsigned t = small(report, "collusion");
    const unsigned quorum = small(report, "write_quorum");

    output_line("  Code      %s, n=%u k=%u r=%u p=%u, collusion %u", report_text(report, "code"), n,
                k, r, small(report, "p"), t);
    output_line("  Space     %.2f x your data, over %u backends",
                report_number(report, "storage_overhead"), n);
    output_line("  Failures  reading survives the loss of any %u; writing needs %s%u", n - k,
                quorum == n ? "all " : "", quorum);
    if (nodes)
        output_line("  Download  %.2f x the records read, from ssh nodes, while all are up",
                    report_number(report, "cpop"));
    output_line("  Repair    %.2f x the share rebuilt, from %u helper%s",
                report_number(report, "repair_ratio"), r, number_plural(r));
    if (!nodes)
        output_line("  Privacy   even all backends together cannot tell what is read");
    else if (t == 1)
        output_line("  Privacy   no single ssh node can tell what is read; two that collude can");
    else
        output_line("  Privacy   no %u ssh nodes together can tell what is read; %u can", t, t + 1);
}

void show_annotate(json_t *report, const struct target *target)
{
    report_set_text(report, "volume", target->folder->path);
    json_object_set_new(report, "mounted", json_boolean(target->daemon));
    if (target->daemon)
        report_set_count(report, "pid", (uint64_t)control_client_pid(target->daemon));
    if (target->daemon && target->mountpoint)
        report_set_text(report, "mountpoint", target->mountpoint);
    json_object_set_new(report, "advice", advice_for(report, target));
}

void show_headline(const json_t *report)
{
    const json_t *backends = json_object_get(report, "backends");
    const unsigned ok = nodeset_count(report_backends_in(report, "ok"));

    enum colour colour = COLOUR_RED;
    if (report_says(report, "state", "healthy"))
        colour = COLOUR_GREEN;
    else if (report_says(report, "state", "degraded"))
        colour = COLOUR_YELLOW;

    output_part(COLOUR_BOLD, "%s: ", report_text(report, "volume"));
    output_part(colour, "%s", report_text(report, "state"));
    output_line(", %u of %zu backends ok", ok, json_array_size(backends));
    if (*report_text(report, "detail"))
        output_line("  %s", report_text(report, "detail"));
}

void show_backends(const json_t *report, bool all)
{
    const json_t *backend;
    size_t i;
    bool first = true;
    int width = sizeof "missing" - 1;

    json_array_foreach (json_object_get(report, "backends"), i, backend)
        width = MAX(width, (int)strnlen(report_condition(backend), 16));
    json_array_foreach (json_object_get(report, "backends"), i, backend) {
        const char *location = report_text(backend, "location");
        enum colour colour = report_says(backend, "state", "stale") ? COLOUR_YELLOW : COLOUR_RED;
        if (report_says(backend, "state", "ok"))
            colour = report_flag(backend, "refuses_writes") ? COLOUR_YELLOW : COLOUR_GREEN;
        if (colour == COLOUR_GREEN && !all)
            continue;
        if (first)
            output_gap();
        first = false;
        output_part(COLOUR_NONE, "  %2u  ", small(backend, "index"));
        output_part(colour, "%-*s", width, report_condition(backend));
        output_line("  %s", *location ? location : "(location unknown)");
        if (*report_text(backend, "detail"))
            output_line("        %*s%s", width, "", report_text(backend, "detail"));
    }
}

void show_advice(const json_t *report)
{
    const json_t *step;
    size_t i;

    json_array_foreach (json_object_get(report, "advice"), i, step) {
        if (i == 0)
            output_gap();
        output_part(COLOUR_BOLD, "Next: ");
        output_line("%s", json_string_value(step));
    }
}

static void show_losses(const json_t *report)
{
    const json_t *paths = json_object_get(report, "lost_paths");
    const uint64_t records = report_count(report, "lost_records");
    const uint64_t files = report_count(report, "lost_files");
    const json_t *path;
    size_t i;

    if (!records && !files)
        return;
    output_gap();
    output_part(COLOUR_RED, advice_unasked(report) ? "Cannot be read now: " : "Beyond repair: ");
    output_line("%" PRIu64 " record%s, in %" PRIu64 " file%s", records, number_plural(records),
                files, number_plural(files));
    json_array_foreach (paths, i, path)
        output_line("  %s", json_is_string(path) ? json_string_value(path) : "?");
    if (json_array_size(paths) && files > json_array_size(paths))
        output_line("  and %" PRIu64 " more", files - json_array_size(paths));
}

/* On read-only media, that is as well as a volume can be. */
static bool is_whole_but_read_only(const json_t *report)
{
    return report_says(report, "state", "read-only") && !report_count(report, "lost_records") &&
           report_backends_in(report, "read-only") == nodeset_all(small(report, "n"));
}

int show_upkeep(struct target *target, const struct options *options, json_t *request,
                void (*summary)(const json_t *report), struct errmsg *why)
{
    const bool checking = report_says(request, "command", "check");
    json_t *report;
    int error = target_run(target, options, request, &report, why);

    /* Too few backends to open the volume is itself a finding. */
    if (error == -ENOLINK && !target->daemon) {
        report = target_status(target, options, why);
        report_set_count(report, "helper_bytes", 0);
        report_set_count(report, "rebuilt_bytes", 0);
    } else if (error) {
        return error;
    }

    if (options->full)
        json_object_set_new(report, "compared", json_true());
    show_annotate(report, target);
    if (options->json) {
        output_json(report);
    } else {
        show_headline(report);
        if (summary && !error)
            summary(report);
        show_backends(report, false);
        show_losses(report);
        show_advice(report);
    }
    const bool healthy =
        report_says(report, "state", "healthy") || (checking && is_whole_but_read_only(report));
    json_decref(report);
    return healthy ? 0 : EXIT_DAMAGE;
}
