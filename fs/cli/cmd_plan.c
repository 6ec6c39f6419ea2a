#include "fs/cli/command.h"
#include "fs/cli/output.h"
#include "fs/cli/show.h"
#include "fs/volume/format/seal.h"
#include "pir/hint_size.h"
#include "util/size.h"

#include <inttypes.h>

/* Larger ones exist, and can be asked for by name. */
enum {
    COMPARED_K_MAX = 8
};

static json_t *list_choices(struct scheme_wish wish, const struct scheme *chosen)
{
    json_t *choices = json_array();

    for (wish.kind = CODE_MSR; wish.kind <= CODE_RS; wish.kind++) {
        /* mbr with k = 1 is rs with k = 1 under another name. */
        for (wish.k = wish.kind == CODE_RS ? 1 : 2; wish.k <= COMPARED_K_MAX; wish.k++) {
            struct scheme scheme;
            if (scheme_choose(&scheme, &wish, NULL) != 0)
                continue;
            json_t *choice = report_scheme(&scheme);
            json_object_set_new(choice, "default", json_boolean(scheme_equal(&scheme, chosen)));
            json_array_append_new(choices, choice);
        }
    }
    return choices;
}

static void show_choices(const json_t *choices, unsigned n)
{
    const json_t *choice;
    size_t i;

    output_line("Choices for %u backends:", n);
    output_gap();
    output_part(COLOUR_BOLD, "  %-17s %10s %9s %9s %9s %9s", "Flags for init", "Space used",
                "Survives", "Writing", "Download", "Repair");
    output_gap();
    json_array_foreach (choices, i, choice) {
        const unsigned k = (unsigned)report_count(choice, "k");
        output_line("  --code %-3s -k %-3u %8.2f x %4u lost %4u lost %7.2f x %7.2f x%s",
                    report_text(choice, "code"), k, report_number(choice, "storage_overhead"),
                    n - k, n - (unsigned)report_count(choice, "write_quorum"),
                    report_number(choice, "cpop"), report_number(choice, "repair_ratio"),
                    json_is_true(json_object_get(choice, "default")) ? "  default" : "");
    }
    output_gap();
    output_line("  Space used  bytes stored over all backends, for each byte of your files");
    output_line("  Survives    failures: any this many backends can go, and all files still read");
    output_line("  Writing     this many can go, and you can still write");
    output_line("  Download    bytes that ssh nodes send, for each byte of records read");
    output_line("  Repair      bytes downloaded, for each byte rebuilt on a new backend");
    output_gap();
    output_line("msr balances space and repair. mbr repairs cheapest, and takes more space.");
    output_line("rs is plain Reed-Solomon; with k=1, every backend holds a whole copy.");
}

static int plan_hints(const struct options *options, const struct scheme *scheme, json_t *report,
                      struct errmsg *why)
{
    const uint64_t records = (options->data - 1) / (scheme_record_size(scheme) - SEAL_TAG_SIZE) + 1;
    const uint64_t suggested = hint_size_suggested(scheme, records);
    const uint64_t size = options->hints ? options->hints : suggested;

    if (size < hint_size_least(scheme, records))
        return errmsg_set(
            why, -EDOM,
            "%s of hints is too small for %s of data; it needs at least %s, and works "
            "well with %s",
            size_show(size).text, size_show(options->data).text,
            size_show(hint_size_least(scheme, records)).text, size_exact(suggested).text);

    const struct hint_costs costs = hint_costs(scheme, size, records);
    json_t *hints = json_object();
    report_set_count(hints, "data_bytes", options->data);
    report_set_count(hints, "size", size);
    report_set_count(hints, "rows", costs.rows);
    report_set_count(hints, "columns", costs.reads);
    report_set_count(hints, "column_bytes", costs.column);
    report_set_count(hints, "next_table_bytes", costs.upkeep);
    report_set_count(hints, "written_bytes", costs.written);
    report_set_count(hints, "first_table_bytes", costs.first);
    json_object_set_new(report, "hints", hints);
    return 0;
}

static struct size_text for_small_file(const json_t *hints, const char *key)
{
    return size_show(HINT_LEAST_COLUMNS * report_count(hints, key));
}

static void show_hints(const json_t *hints)
{
    output_gap();
    output_line("With -o hints=%s, for %s of data:", size_exact(report_count(hints, "size")).text,
                size_show(report_count(hints, "data_bytes")).text);
    output_gap();
    output_line("  At first      one download of %s, in the background",
                size_show(report_count(hints, "first_table_bytes")).text);
    output_line("  A small file  downloads %s, and then %s for the next table",
                for_small_file(hints, "column_bytes").text,
                for_small_file(hints, "next_table_bytes").text);
    output_line("  Your disk     is written %s for each",
                for_small_file(hints, "written_bytes").text);
    output_line("  A table       has %" PRIu64 " rows, and serves %" PRIu64 " small files",
                report_count(hints, "rows"), report_count(hints, "columns") / HINT_LEAST_COLUMNS);
}

static int run(const struct options *options, struct errmsg *why)
{
    const struct scheme_wish *wish = &options->wish;
    struct scheme scheme;

    int error = scheme_choose(&scheme, wish, why);
    if (error)
        return error;
    if (options->hints && !options->data)
        return errmsg_set(why, -EDOM, "--hints needs --data SIZE, the amount that is stored");
    json_t *report = report_scheme(&scheme);
    error = options->data ? plan_hints(options, &scheme, report, why) : 0;
    if (error) {
        json_decref(report);
        return error;
    }
    const bool comparing = wish->n && !wish->kind && !wish->k && !wish->r && !options->data;
    if (comparing)
        json_object_set_new(report, "choices", list_choices(*wish, &scheme));

    if (options->json)
        output_json(report);
    else if (comparing)
        show_choices(json_object_get(report, "choices"), wish->n);
    else
        show_scheme(report, true);
    if (!options->json && options->data)
        show_hints(json_object_get(report, "hints"));
    json_decref(report);
    return 0;
}

const struct command command_plan = {
    .name = "plan",
    .operands = "",
    .flags = FLAGS_SCHEME | FLAG(DATA) | FLAG(HINTS) | FLAG(JSON),
    .summary = "Show what a code costs and survives, or compare codes",
    .details = "Given -n and none of --code, -k and -r, it compares the choices.\n",
    .example = "  mpirfs plan -n 6\n"
               "  mpirfs plan --code mbr -n 9 -k 3\n"
               "  mpirfs plan --data 100G --hints 4G\n",
    .run = run,
};
