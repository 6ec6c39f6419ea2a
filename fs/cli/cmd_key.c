#include "fs/cli/command.h"
#include "fs/cli/number.h"
#include "fs/cli/output.h"
#include "fs/cli/rekey.h"
#include "fs/cli/spelling.h"

#include <string.h>

static int add(struct volume *volume, const struct options *options, nodeset *missed,
               struct errmsg *why)
{
    const struct passphrase_source source = {.file = options->new_passfile};
    struct key_info info = {.kind = KEY_PASSPHRASE, .kdf_cost = options->kdf_cost};
    struct spellings spellings;
    struct secret secret;

    int error = passphrase_get(source, PASSPHRASE_REPLACE, &secret, why);
    if (!error)
        error = keys_add(volume, spellings_of(&secret, &spellings), &info, missed, why);
    passphrase_wipe(&secret);
    explicit_bzero(&spellings, sizeof spellings);
    if (!error)
        output_line("The passphrase is added, as key %u.", info.number);
    return error;
}

static int parse_key_number(const struct options *options, uint64_t *number, struct errmsg *why)
{
    return number_parse("the NUMBER of a key", options->operands.items[2],
                        (struct number_range){0, UINT32_MAX}, number, why);
}

static int remove_one(struct volume *volume, const struct options *options, nodeset *missed,
                      struct errmsg *why)
{
    struct key_list list;
    uint64_t number = 0;

    keys_list(volume, &list);
    int error = parse_key_number(options, &number, why);
    if (!error)
        error = keys_remove(volume, (unsigned)number, missed, why);
    if (!error)
        output_line("Key %u is removed%s.", (unsigned)number,
                    number == list.opened
                        ? "; it is the one that you gave, so use another from now on"
                        : "");
    return error;
}

static void show_keys(const struct key_list *list, bool json)
{
    json_t *keys = json_array();

    for (const struct key_info *key = list->keys; key < list->keys + list->count; key++) {
        const char *kind = key->kind == KEY_RECOVERY ? "recovery" : "passphrase";
        const bool current = key->number == list->opened;
        const time_t made_at = (time_t)key->made_at;
        char date[32] = "";
        struct tm parts;

        if (made_at && localtime_r(&made_at, &parts))
            strftime(date, sizeof date, ", set on %F", &parts);
        if (!json)
            output_line("%u  %-10s  cost %u%s%s", key->number, kind, key->kdf_cost, date,
                        current ? "  (the one given)" : "");
        json_array_append_new(keys, json_pack("{sIsssisosb}", "number", (json_int_t)key->number,
                                              "kind", kind, "kdf_cost", (int)key->kdf_cost, "time",
                                              made_at ? json_integer(made_at) : json_null(),
                                              "current", current));
    }
    json_t *report = json_pack("{so}", "keys", keys);
    if (json)
        output_json(report);
    json_decref(report);
}

static int list_keys(const char *name, const struct options *options, struct errmsg *why)
{
    struct volume *volume;
    struct target target;
    struct key_list list;

    int error = target_read(name, options, &target, &volume, why);
    if (!error) {
        keys_list(volume, &list);
        show_keys(&list, options->json);
        error = volume_close(volume, why);
    }
    target_clear(&target);
    return error;
}

static int run(const struct options *options, struct errmsg *why)
{
    const char *action = options->operands.items[0];
    const char *name = options->operands.items[1];
    const bool adding = strcmp(action, "add") == 0;
    const bool removing = strcmp(action, "remove") == 0;
    uint64_t number;

    if (!adding && !removing && strcmp(action, "list") != 0)
        return errmsg_set(why, -EDOM, "key takes add, list or remove, not '%s'", action);
    if (removing != (options->operands.count == 3))
        return errmsg_set(why, -EDOM, "key %s takes VOLUME%s", action,
                          removing ? " and a NUMBER from `mpirfs key list`" : " alone");
    if (!adding && (options->recovery || options->new_passfile || options->kdf_cost))
        return errmsg_set(why, -EDOM, "--recovery, --new-passfile and --kdf-cost are for key add");
    if (options->json && (adding || removing))
        return errmsg_set(why, -EDOM, "--json is for key list");
    if (options->recovery && options->new_passfile)
        return errmsg_set(why, -EDOM, "give --recovery or --new-passfile, not both");
    if (adding)
        return rekey_run(name, options, options->recovery ? rekey_add_recovery : add, false, why);
    if (!removing)
        return list_keys(name, options, why);
    int error = parse_key_number(options, &number, why);
    return error ? error : rekey_run(name, options, remove_one, true, why);
}

const struct command command_key = {
    .name = "key",
    .operands = "add|list|remove VOLUME [NUMBER]",
    .least = 2,
    .most = 3,
    .flags = FLAG(RECOVERY) | FLAG(NEW_PASSFILE) | FLAG(KDF_COST) | FLAG(JSON) | FLAGS_OPEN,
    .summary = "Add, list and remove passphrases and recovery keys",
    .details = "Each of them opens the volume, which must not be mounted. remove takes a NUMBER\n"
               "from list, and refuses the last.\n",
    .example = "  mpirfs key add vault --recovery\n"
               "  mpirfs key list vault\n"
               "  mpirfs key remove vault 2\n",
    .yields_to_volume = true,
    .run = run,
};
