#include "fs/cli/command.h"
#include "fs/cli/output.h"
#include "fs/cli/target.h"
#include "fs/volume/setup.h"

/* The old passphrase is tried first, so that nobody types a new one twice in vain. */
static int change(struct target *target, const struct options *options, nodeset *missed,
                  struct why *why)
{
    const struct passphrase_source source = {.file = options->new_passfile};
    struct volume *volume;
    struct secret secret;

    int error = target_open(target, options, false, &volume, why);
    if (error)
        return error;
    error = passphrase_get(source, PASSPHRASE_REPLACE, &secret, why);
    if (!error)
        error = setup_passwd(volume, passphrase_of(&secret), options->kdf_cost, missed, why);
    passphrase_wipe(&secret);

    struct why closing = {""};
    int closed = volume_close(volume, &closing);
    if (closed && !error)
        return why_set(why, closed, "the passphrase was changed, but: %s", closing.text);
    return error;
}

static int run(const struct options *options, struct why *why)
{
    struct target target;
    nodeset missed = 0;

    int error = target_find(options->operands.items[0], &target, why);
    if (!error)
        error = target_lock(&target, TARGET_WRITE, why);
    if (!error)
        error = change(&target, options, &missed, why);
    if (!error) {
        output_line("The passphrase is changed.");
        NODESET_EACH (node, missed)
            output_warning("backend %u was not reached, and the old passphrase opens the key on it "
                           "until mpirfs repair has mended it",
                           node);
    }
    target_clear(&target);
    return error;
}

const struct command command_passwd = {
    .name = "passwd",
    .operands = "VOLUME",
    .least = 1,
    .most = 1,
    .flags = FLAG(NEW_PASSFILE) | FLAG(KDF_COST) | FLAGS_OPEN,
    .summary = "Change the passphrase",
    .details = "The volume must not be mounted. Its key stays the same, so the old passphrase\n"
               "and an old copy of a backend's header still yield that key.\n",
    .example = "  mpirfs passwd vault\n"
               "  mpirfs passwd vault --passfile old.txt --new-passfile new.txt\n",
    .run = run,
};
