/* The options of all commands: one table, from which each takes its own. */
#pragma once

#include "fs/cli/passphrase.h"

enum flag {
    FLAG_CODE,
    FLAG_N,
    FLAG_K,
    FLAG_R,
    FLAG_P,
    FLAG_COLLUSION,
    FLAG_DATA,
    FLAG_HINTS,
    FLAG_FOREGROUND,
    FLAG_MOUNT_OPTIONS,
    FLAG_FULL,
    FLAG_REPLACE,
    FLAG_DISCARD_FORK,
    FLAG_DEAD,
    FLAG_RESTRICT,
    FLAG_LONG,
    FLAG_RECURSIVE,
    FLAG_JSON,
    FLAG_PASSFILE,
    FLAG_PASSCMD,
    FLAG_NEW_PASSFILE,
    FLAG_RECOVERY,
    FLAG_KDF_COST,
    FLAG_ACCEPT_ROLLBACK,
    FLAG_HISTORY,
    FLAG_RSH,
    FLAG_REMOTE_PATH,
    FLAG_TIMEOUT,
    FLAG_HELP,
    FLAG_COUNT
};

#define FLAG(name) (1U << FLAG_##name)
#define FLAGS_SCHEME (FLAG(CODE) | FLAG(N) | FLAG(K) | FLAG(R) | FLAG(P) | FLAG(COLLUSION))
#define FLAGS_PASSPHRASE (FLAG(PASSFILE) | FLAG(PASSCMD))
#define FLAGS_BACKENDS (FLAG(RSH) | FLAG(REMOTE_PATH) | FLAG(TIMEOUT))
#define FLAGS_OPEN (FLAGS_PASSPHRASE | FLAGS_BACKENDS | FLAG(ACCEPT_ROLLBACK) | FLAG(HISTORY))

struct words {
    size_t count;
    char **items;
};

/* Strings point into the arguments, the environment or `owned`. */
struct options {
    struct words operands;
    struct scheme_wish wish;
    struct volume_options volume;
    struct passphrase_source passphrase;
    uint64_t data, hints; /* bytes to plan for; or 0 */
    const char *new_passfile;
    unsigned kdf_cost; /* or 0 */
    bool help, json, full, foreground, discard_fork, dead, recovery, long_form, recursive;
    bool remount, auto_unmount;
    int64_t idle;             /* milliseconds, or 0 */
    const char *fixed_option; /* a mount option that was given, and that no remount can change */
    struct words replacements, roots;
    struct words fuse; /* mount options for libfuse */
    struct words owned;
};

/*
 * `argv[0]` is skipped, and the rest may be reordered. `flags` are the options allowed besides
 * --help. Fails with -EDOM. Release the options with options_clear, after a failure too.
 */
int options_parse(unsigned flags, int argc, char **argv, struct options *options,
                  struct errmsg *why);
void options_clear(struct options *options);

/* As if the option had been given, and called `name`. `value` outlives the options. */
int options_set(struct options *options, enum flag flag, const char *name, char *value,
                struct errmsg *why);

/* One line of help for each. */
void options_describe(unsigned flags);

void options_add_word(struct words *words, char *word);
