#include "fs/cli/rekey.h"

#include "fs/cli/output.h"
#include "fs/cli/recovery.h"

#include <string.h>

static void warn_of_missed(nodeset missed, bool revokes)
{
    NODESET_EACH (node, missed)
        output_warning("backend %u was not reached, and %s until mpirfs repair has mended it", node,
                       revokes ? "the old passphrase opens the key on it" : "lacks the new key");
}

int rekey_run(const char *name, const struct options *options, rekey_step *step, bool revokes,
              struct errmsg *why)
{
    struct volume *volume = NULL;
    struct target target;
    nodeset missed = 0;

    int error = target_find(name, &target, why);
    if (!error)
        error = target_lock(&target, TARGET_WRITE, why);
    if (!error)
        error = target_open(&target, options, false, &volume, why);
    if (!error) {
        struct errmsg closing = {""};
        error = step(volume, options, &missed, why);
        if (!error)
            warn_of_missed(missed, revokes);
        const int closed = volume_close(volume, &closing);
        if (closed && !error)
            error = errmsg_set(why, closed, "the change is made, but: %s", closing.text);
    }
    target_clear(&target);
    return error;
}

int rekey_add_recovery(struct volume *volume, const struct options *options, nodeset *missed,
                       struct errmsg *why)
{
    struct key_info info = {.kind = KEY_RECOVERY, .kdf_cost = RECOVERY_KDF_COST};
    char key[RECOVERY_SIZE];

    (void)options;
    recovery_generate(key);
    int error = keys_add(volume, (struct passphrase){key, strlen(key)}, &info, missed, why);
    if (!error && (puts(key) < 0 || fflush(stdout) != 0)) {
        keys_remove(volume, info.number, missed, NULL); /* it must not pass for a way in */
        error = errmsg_set(why, -EIO, "the recovery key could not be printed, and is of no use");
    }
    if (!error)
        fprintf(stderr,
                "That is recovery key %u. It works as a passphrase, and is not shown again.\n"
                "Write it down, and keep it apart from this machine and from the backends.\n",
                info.number);
    explicit_bzero(key, sizeof key);
    return error;
}
