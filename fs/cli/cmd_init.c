#include "backend/rsh.h"
#include "fs/cli/command.h"
#include "fs/cli/output.h"
#include "fs/cli/prompt.h"
#include "fs/cli/rekey.h"
#include "fs/cli/show.h"
#include "fs/cli/typed.h"
#include "fs/volume/setup.h"
#include "util/mem.h"
#include "util/shell.h"

#include <stdlib.h>
#include <string.h>

static int choose(const struct setup *setup, struct scheme_wish wish, struct scheme *scheme,
                  struct errmsg *why)
{
    if (setup->count && wish.n && wish.n != setup->count)
        return errmsg_set(why, -EDOM,
                          "-n %u needs %u backends, not %u; leave -n out to use those given",
                          wish.n, wish.n, setup->count);
    if (setup->count == 1)
        return errmsg_set(why, -EDOM,
                          "a volume needs at least 2 backends; give more, or none for directories "
                          "inside VOLUME");
    if (setup->count)
        wish.n = setup->count;
    return scheme_choose(scheme, &wish, why);
}

static void warn_of_host(const char *location, const char *resolved, unsigned count,
                         unsigned collusion)
{
    struct location typed;

    location_parse(location, &typed, NULL);
    const bool alias = strcasecmp(typed.host, resolved) != 0;
    output_warning("%u nodes are on the host %s%s%s, more than the collusion bound of %u, so "
                   "that host can tell what you read; use more hosts, or raise --collusion",
                   count, typed.host, alias ? ", which is " : "", alias ? resolved : "", collusion);
}

/* ssh's aliases are resolved, but two names in the DNS for one machine go unnoticed. */
static void warn_of_shared_hosts(const struct setup *setup, unsigned collusion)
{
    struct location *nodes = mem_zeroed(setup->count, sizeof *nodes);
    nodeset counted = 0;

    for (unsigned i = 0; i < setup->count; i++) {
        if (location_parse(setup->locations[i], &nodes[i], NULL) == 0 && nodes[i].host[0])
            rsh_resolve(&nodes[i], &setup->options.transport);
    }
    for (unsigned i = 0; i < setup->count; i++) {
        nodeset together = 0;
        for (unsigned j = i; j < setup->count; j++) {
            if (nodes[i].host[0] && strcasecmp(nodes[i].host, nodes[j].host) == 0)
                together |= nodeset_of(j);
        }
        if (!nodeset_has(counted, i) && nodeset_count(together) > collusion)
            warn_of_host(setup->locations[i], nodes[i].host, nodeset_count(together), collusion);
        counted |= together;
    }
    free(nodes);
}

static void explain(const struct setup *setup, const struct scheme *scheme,
                    const struct scheme_wish *wish)
{
    json_t *report = report_scheme(scheme);
    bool has_nodes = false;

    for (unsigned i = 0; i < setup->count; i++)
        has_nodes |= location_is_remote(setup->locations[i]);
    output_line("Created the volume %s.", setup->path);
    output_gap();
    show_scheme(report, has_nodes);
    output_gap();
    if (!wish->kind && !wish->k && !wish->r)
        output_line("This is the default code for %u backends; mpirfs plan -n %u compares others.",
                    scheme->code.n, scheme->code.n);
    if (!setup->count)
        output_line("All backends are in %s/backends, so they fail together with that disk.",
                    setup->path);
    json_decref(report);
}

static int add_recovery_key(const char *path, const struct options *options,
                            const struct secret *secret, struct errmsg *why)
{
    struct volume *volume;
    struct target target;
    nodeset missed = 0;

    int error = target_find(path, &target, why);
    if (!error)
        error = target_lock(&target, TARGET_WRITE, why);
    if (!error)
        error = volume_open(target.folder, &options->volume, passphrase_of(secret), &volume, why);
    if (!error) {
        output_gap();
        error = rekey_add_recovery(volume, options, &missed, why);
        output_gap();
        volume_close(volume, NULL); /* it has nothing to save */
    }
    target_clear(&target);
    return error ? errmsg_set(why, error, "the volume is made, but has no recovery key: %s",
                              why->text)
                 : 0;
}

static void advise(const char *path, bool has_recovery_key)
{
    char *volume = shell_quote(path);

    if (!has_recovery_key) {
        output_line("Keep the passphrase safe: nothing can be read without it, unless you make a");
        output_line("recovery key: mpirfs key add %s --recovery", volume);
    }
    output_part(COLOUR_BOLD, "Next: ");
    output_line("mpirfs mount %s MOUNTPOINT", volume);
    free(volume);
}

static int run(const struct options *options, struct errmsg *why)
{
    const struct words *operands = &options->operands;
    const struct setup setup = {operands->items[0], operands->items + 1,
                                (unsigned)operands->count - 1, options->volume};
    const unsigned cost = options->kdf_cost ? options->kdf_cost : KDF_COST_DEFAULT;
    const bool prompted = passphrase_is_prompted(options->passphrase);
    bool recovery = options->recovery;
    struct scheme scheme;
    struct secret secret;

    int error = choose(&setup, options->wish, &scheme, why);
    for (unsigned i = 0; !error && i < setup.count; i++)
        error = typed_check_location(setup.locations[i], why);
    if (!error)
        error = setup_check(&setup, &scheme, why);
    if (error)
        return error;
    warn_of_shared_hosts(&setup, scheme.collusion);
    error = passphrase_get(options->passphrase, PASSPHRASE_CREATE, &secret, why);
    if (!error)
        error = setup_create(&setup, &scheme, cost, passphrase_of(&secret), why);
    if (!error)
        explain(&setup, &scheme, &options->wish);
    if (!error && prompted && !recovery && fflush(stdout) == 0)
        recovery = prompt_agrees("Make a recovery key, in case you forget the passphrase? [Y/n] ");
    if (!error && recovery)
        error = add_recovery_key(setup.path, options, &secret, why);
    passphrase_wipe(&secret);
    if (!error)
        advise(setup.path, recovery);
    return error;
}

const struct command command_init = {
    .name = "init",
    .operands = "VOLUME [BACKEND...]",
    .least = 1,
    .most = SIZE_MAX,
    .flags = FLAGS_SCHEME | FLAG(RECOVERY) | FLAG(KDF_COST) | FLAGS_PASSPHRASE | FLAGS_BACKENDS,
    .summary = "Create a volume",
    .details = "VOLUME is a small local folder. A BACKEND is an empty or new directory, or\n"
               "ssh://[user@]host[:port]/absolute/path. With none, ten directories are made\n"
               "inside VOLUME. What you leave out of the code is chosen to fit the backends.\n",
    .example = "  mpirfs init vault\n"
               "  mpirfs init vault ssh://host{1..6}/srv/vault\n",
    .run = run,
};
