/* What `passwd`, `key` and `init` share in changing a volume's passphrases. */
#pragma once

#include "fs/cli/target.h"
#include "fs/volume/backends/keys.h"

/* Sets `*missed` as keys.h says, and prints what it has done. */
typedef int rekey_step(struct volume *volume, const struct options *options, nodeset *missed,
                       struct errmsg *why);

/*
 * Opens the volume `name`, runs the step and closes it. So the old passphrase is tried first, and
 * nobody types a new one twice in vain. `revokes` says that the step ends a passphrase.
 */
int rekey_run(const char *name, const struct options *options, rekey_step *step, bool revokes,
              struct errmsg *why);

/* A step. The key alone goes to standard output, and what to do with it to standard error. */
rekey_step rekey_add_recovery;
