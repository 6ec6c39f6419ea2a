#include "fs/cli/command.h"
#include "fs/cli/output.h"
#include "fs/cli/show.h"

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

static int run(const struct options *options, struct errmsg *why)
{
    const struct scheme_wish *wish = &options->wish;
    struct scheme scheme;

    int error = scheme_choose(&scheme, wish, why);
    if (error)
        return error;
    json_t *report = report_scheme(&scheme);
    const bool comparing = wish->n && !wish->kind && !wish->k && !wish->r;
    if (comparing)
        json_object_set_new(report, "choices", list_choices(*wish, &scheme));

    if (options->json)
        output_json(report);
    else if (comparing)
        show_choices(json_object_get(report, "choices"), wish->n);
    else
        show_scheme(report, true);
    json_decref(report);
    return 0;
}

const struct command command_plan = {
    .name = "plan",
    .operands = "",
    .flags = FLAGS_SCHEME | FLAG(JSON),
    .summary = "Show what a code costs and survives, or compare codes",
    .details = "Given -n and none of --code, -k and -r, it compares the choices.\n",
    .example = "  mpirfs plan -n 6\n"
               "  mpirfs plan --code mbr -n 9 -k 3\n",
    .run = run,
};
