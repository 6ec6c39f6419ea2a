#include "fs/cli/command.h"
#include "fs/cli/output.h"
#include "fs/cli/rekey.h"
#include "fs/cli/spelling.h"

#include <string.h>

static bool is_opened_by_recovery_key(struct volume *volume)
{
    struct key_list list;
    bool recovery = false;

    keys_list(volume, &list);
    for (unsigned i = 0; i < list.count; i++)
        recovery |= list.keys[i].number == list.opened && list.keys[i].kind == KEY_RECOVERY;
    return recovery;
}

static int change(struct volume *volume, const struct options *options, nodeset *missed,
                  struct errmsg *why)
{
    const struct passphrase_source source = {.file = options->new_passfile};
    const bool recovery = is_opened_by_recovery_key(volume);
    struct spellings spellings;
    struct secret secret;

    int error = passphrase_get(source, PASSPHRASE_REPLACE, &secret, why);
    if (!error)
        error =
            keys_replace(volume, spellings_of(&secret, &spellings), options->kdf_cost, missed, why);
    passphrase_wipe(&secret);
    explicit_bzero(&spellings, sizeof spellings);
    if (!error)
        output_line("The passphrase is changed.");
    if (!error && recovery)
        output_warning("it replaces the recovery key that you gave; make another with mpirfs key "
                       "add --recovery");
    return error;
}

static int run(const struct options *options, struct errmsg *why)
{
    return rekey_run(options->operands.items[0], options, change, true, why);
}

const struct command command_passwd = {
    .name = "passwd",
    .operands = "VOLUME",
    .least = 1,
    .most = 1,
    .flags = FLAG(NEW_PASSFILE) | FLAG(KDF_COST) | FLAGS_OPEN,
    .summary = "Change the passphrase that is given, and no other",
    .details = "The volume must not be mounted. Its key stays the same, so the old passphrase\n"
               "and an old copy of a backend's header still yield that key.\n",
    .example = "  mpirfs passwd vault\n"
               "  mpirfs passwd vault --passfile old.txt --new-passfile new.txt\n",
    .run = run,
};
