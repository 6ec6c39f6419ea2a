#include "fs/cli/options.h"

#include "fs/cli/mount_options.h"
#include "fs/cli/number.h"
#include "fs/cli/output.h"
#include "fs/cli/rsh_path.h"
#include "fs/cli/typo.h"
#include "fs/volume/setup.h"
#include "util/mem.h"

#include <getopt.h>
#include <stdlib.h>
#include <string.h>
#include <syslog.h>

enum {
    LONG_BASE = 256 /* getopt's value for a long option is this plus its flag */
};

static const struct spec {
    char letter;       /* or 0 */
    const char *name;  /* or NULL */
    const char *value; /* NULL if it takes none */
    const char *help;
} specs[FLAG_COUNT] = {
    [FLAG_CODE] = {0, "code", "CODE", "msr, mbr or rs"},
    [FLAG_N] = {'n', NULL, "N", "the number of backends"},
    [FLAG_K] = {'k', NULL, "K", "how many backends are enough to read"},
    [FLAG_R] = {'r', NULL, "R", "how many backends help in a repair"},
    [FLAG_P] = {'p', NULL, "P", "how many small files the smallest round serves (2)"},
    [FLAG_COLLUSION] = {0, "collusion", "T", "how many ssh nodes may pool what they see (1)"},
    [FLAG_DATA] = {0, "data", "SIZE", "show what hints cost for so much data"},
    [FLAG_HINTS] = {0, "hints", "SIZE", "with this much space for them (a suggested size)"},
    [FLAG_FOREGROUND] = {'f', "foreground", NULL, "do not detach, and log to standard error"},
    [FLAG_MOUNT_OPTIONS] = {'o', "options", "OPTS", "mount options, separated by commas"},
    [FLAG_FULL] = {0, "full", NULL, "download every share, and compare it with the data"},
    [FLAG_REPLACE] = {0, "replace", "INDEX=BACKEND", "give a backend a new location; repeatable"},
    [FLAG_DISCARD_FORK] = {0, "discard-fork", NULL, "remove other histories from the backends"},
    [FLAG_DEAD] = {0, "dead", NULL, "only clear a dead mount; else do nothing"},
    [FLAG_RESTRICT] = {0, "restrict", "DIR", "serve nothing outside DIR; repeatable"},
    [FLAG_LONG] = {'l', "long", NULL, "also show modes, owners, sizes and times"},
    [FLAG_RECURSIVE] = {'R', "recursive", NULL, "show everything below, as paths from the root"},
    [FLAG_JSON] = {0, "json", NULL, "print one JSON object"},
    [FLAG_PASSFILE] = {0, "passfile", "FILE", "read the passphrase from FILE"},
    [FLAG_PASSCMD] = {0, "passcmd", "CMD", "read it from the output of a shell command"},
    [FLAG_NEW_PASSFILE] = {0, "new-passfile", "FILE", "read the new passphrase from FILE"},
    [FLAG_RECOVERY] = {0, "recovery", NULL, "make a recovery key, and print it"},
    [FLAG_KDF_COST] = {0, "kdf-cost", "LOG2N", "scrypt's cost; each step doubles it (17 at init)"},
    [FLAG_ACCEPT_ROLLBACK] = {0, "accept-rollback", NULL,
                              "accept backends older than the last commit seen"},
    [FLAG_HISTORY] = {0, "history", "ID", "open this one of several histories"},
    [FLAG_RSH] = {0, "rsh", "CMD", "the command that reaches ssh nodes (ssh)"},
    [FLAG_REMOTE_PATH] = {0, "remote-path", "PATH", "the program on ssh nodes (mpirfs)"},
    [FLAG_TIMEOUT] = {0, "timeout", "SECONDS", "how long to wait for an answer (30)"},
    [FLAG_HELP] = {'h', "help", NULL, "show this help"},
};

void options_add_word(struct words *words, char *word)
{
    words->items = mem_grow(words->items, words->count, sizeof *words->items);
    words->items[words->count++] = word;
}

static int set_number(const char *name, const char *text, unsigned least, unsigned most,
                      unsigned *field, struct errmsg *why)
{
    uint64_t number = 0;
    int error = number_parse(name, text, (struct number_range){least, most}, &number, why);
    *field = (unsigned)number;
    return error;
}

int options_set(struct options *options, enum flag flag, const char *name, char *value,
                struct errmsg *why)
{
    struct scheme_wish *wish = &options->wish;

    if (specs[flag].value && !*value && flag != FLAG_MOUNT_OPTIONS)
        return errmsg_set(why, -EDOM, "%s needs a value, and was given an empty one", name);
    switch (flag) {
    case FLAG_CODE:
        if (!code_parse_name(value, &wish->kind))
            return errmsg_set(why, -EDOM, "%s must be msr, mbr or rs, not '%s'", name, value);
        break;
    case FLAG_N:
        return set_number(name, value, 2, NODES_MAX, &wish->n, why);
    case FLAG_K:
        return set_number(name, value, 1, NODES_MAX - 1, &wish->k, why);
    case FLAG_R:
        return set_number(name, value, 1, NODES_MAX - 1, &wish->r, why);
    case FLAG_P:
        return set_number(name, value, 1, SCHEME_P_MAX, &wish->p, why);
    case FLAG_COLLUSION:
        return set_number(name, value, 1, NODES_MAX - 1, &wish->collusion, why);
    case FLAG_DATA:
    case FLAG_HINTS:
        return number_parse_size(name, value, (struct number_range){1, (uint64_t)1 << 50},
                                 flag == FLAG_DATA ? &options->data : &options->hints, why);
    case FLAG_KDF_COST:
        return set_number(name, value, KDF_COST_MIN, KDF_COST_MAX, &options->kdf_cost, why);
    case FLAG_TIMEOUT:
        return number_parse_seconds(name, value, &options->volume.timeout, why);
    case FLAG_MOUNT_OPTIONS:
        return mount_options_parse(value, options, why);
    case FLAG_REPLACE:
        options_add_word(&options->replacements, value);
        break;
    case FLAG_RESTRICT:
        options_add_word(&options->roots, value);
        break;
    case FLAG_PASSFILE:
        options->passphrase.file = value;
        break;
    case FLAG_PASSCMD:
        options->passphrase.command = value;
        break;
    case FLAG_NEW_PASSFILE:
        options->new_passfile = value;
        break;
    case FLAG_HISTORY:
        options->volume.history = value;
        break;
    case FLAG_RSH:
        options->volume.transport.rsh = value;
        break;
    case FLAG_REMOTE_PATH:
        options->volume.transport.remote_path = value;
        break;
    default:
        options->volume.accept_rollback |= flag == FLAG_ACCEPT_ROLLBACK;
        options->foreground |= flag == FLAG_FOREGROUND;
        options->full |= flag == FLAG_FULL;
        options->discard_fork |= flag == FLAG_DISCARD_FORK;
        options->dead |= flag == FLAG_DEAD;
        options->recovery |= flag == FLAG_RECOVERY;
        options->long_form |= flag == FLAG_LONG;
        options->recursive |= flag == FLAG_RECURSIVE;
        options->json |= flag == FLAG_JSON;
        options->help |= flag == FLAG_HELP;
    }
    return 0;
}

/* Only the name is quoted: what follows "=" could be a secret. */
static int refuse_long(unsigned flags, const char *argument, struct errmsg *why)
{
    char name[64];
    snprintf(name, sizeof name, "%.*s", (int)strcspn(argument + 2, "="), argument + 2);

    struct typo_guess guess = {name};
    for (unsigned flag = 0; flag < FLAG_COUNT; flag++) {
        if ((flags >> flag & 1) && specs[flag].name)
            typo_consider(&guess, specs[flag].name);
    }
    if (guess.best)
        return errmsg_set(why, -EDOM, "unknown option --%s; did you mean --%s?", name, guess.best);
    return errmsg_set(why, -EDOM, "unknown option --%s", name);
}

/* `found` is what getopt_long returned, after reading `argument`. */
static int take(unsigned flags, int found, const char *argument, struct options *options,
                struct errmsg *why)
{
    const int meant = found == '?' || found == ':' ? optopt : found;
    if (meant == 0)
        return refuse_long(flags, argument, why);

    unsigned flag = 0;
    while (flag < FLAG_COUNT && meant != specs[flag].letter && meant != LONG_BASE + (int)flag)
        flag++;
    if (!(flags >> flag & 1))
        return errmsg_set(why, -EDOM, "unknown option -%c", meant);

    char name[32];
    if (meant >= LONG_BASE)
        snprintf(name, sizeof name, "--%s", specs[flag].name);
    else
        snprintf(name, sizeof name, "-%c", meant);
    if (found != meant)
        return errmsg_set(why, -EDOM, "%s %s value", name, found == ':' ? "needs a" : "takes no");
    return options_set(options, flag, name, optarg, why);
}

static const char *or_variable(const char *given, const char *variable)
{
    const char *value = getenv(variable);
    return given || !value || !*value ? given : value;
}

static int settle_transport(struct options *options, struct errmsg *why)
{
    struct transport *transport = &options->volume.transport;
    char *rsh = NULL;

    transport->remote_path = or_variable(transport->remote_path, "MPIRFS_REMOTE_PATH");
    transport->rsh = or_variable(transport->rsh, "MPIRFS_RSH");
    int error = transport->rsh ? rsh_path_resolve(transport->rsh, &rsh, why) : 0;
    if (rsh)
        options_add_word(&options->owned, rsh);
    transport->rsh = rsh;
    return error;
}

/* The rest of what a volume logs is in the report of the command. */
static void tell_what_is_given_up(int priority, const char *message)
{
    if (priority <= LOG_CRIT)
        output_warning("%s", message);
}

int options_parse(unsigned flags, int argc, char **argv, struct options *options,
                  struct errmsg *why)
{
    struct option longs[FLAG_COUNT + 1] = {{0}};
    char letters[2 * FLAG_COUNT + 3] = "-:"; /* operands in order, whatever POSIXLY_CORRECT says */

    flags |= FLAG(HELP);
    for (size_t flag = 0, count = 0, length = strlen(letters); flag < FLAG_COUNT; flag++) {
        const struct spec *spec = &specs[flag];
        if (!(flags >> flag & 1))
            continue;
        if (spec->name)
            longs[count++] =
                (struct option){spec->name, !!spec->value, NULL, LONG_BASE + (int)flag};
        if (spec->letter)
            letters[length++] = spec->letter;
        if (spec->letter && spec->value)
            letters[length++] = ':';
    }

    *options = (struct options){.volume = VOLUME_OPTIONS_DEFAULT};
    options->volume.log = tell_what_is_given_up;
    optind = 0;
    for (int found; (found = getopt_long(argc, argv, letters, longs, NULL)) != -1;) {
        int error = found == 1 ? 0 : take(flags, found, argv[optind - 1], options, why);
        if (error || options->help)
            return error;
        if (found == 1)
            options_add_word(&options->operands, optarg);
    }
    while (optind < argc)
        options_add_word(&options->operands, argv[optind++]);

    if (options->passphrase.file && options->passphrase.command)
        return errmsg_set(why, -EDOM, "give --passfile or --passcmd, not both");
    return flags & FLAG(RSH) ? settle_transport(options, why) : 0;
}

void options_clear(struct options *options)
{
    for (size_t i = 0; i < options->owned.count; i++)
        free(options->owned.items[i]);
    free(options->owned.items);
    free(options->fuse.items);
    free(options->roots.items);
    free(options->replacements.items);
    free(options->operands.items);
    *options = (struct options){0};
}

void options_describe(unsigned flags)
{
    for (unsigned flag = 0; flag < FLAG_COUNT; flag++) {
        const struct spec *spec = &specs[flag];
        const char letter[] = {'-', spec->letter, '\0'};
        char form[48];
        if (!((flags | FLAG(HELP)) >> flag & 1))
            continue;
        snprintf(form, sizeof form, "%s%s%s%s %s", spec->letter ? letter : "",
                 spec->letter && spec->name ? ", " : "", spec->name ? "--" : "",
                 spec->name ? spec->name : "", spec->value ? spec->value : "");
        output_line("  %-24s %s", form, spec->help);
    }
}
