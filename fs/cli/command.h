/* The subcommands. Each is defined in the file named after it. */
#pragma once

#include "fs/cli/options.h"

enum exit_code {
    EXIT_USAGE = 2,
    EXIT_DAMAGE = 3,
    EXIT_NO_VOLUME = 10,
    EXIT_IN_USE = 11,
    EXIT_WRONG_PASSPHRASE = 12
};

struct command {
    const char *name;
    const char *operands; /* as in the usage line */
    size_t least, most;   /* of them */
    unsigned flags;       /* the options it takes: FLAG() of each */
    unsigned ignored;     /* further ones, so that a script can pass them to every command */
    const char *summary;  /* one line */
    const char *details, *example; /* lines, each with its end */
    bool yields_to_volume;         /* of its name, in `mpirfs VOLUME MOUNTPOINT` */
    /* Returns 0, EXIT_DAMAGE, or a negative errno with `why`. */
    int (*run)(const struct options *options, struct errmsg *why);
};

extern const struct command command_init, command_plan, command_mount, command_umount,
    command_fetch, command_status, command_check, command_repair, command_attach, command_compact,
    command_passwd, command_key, command_ls, command_cat, command_export, command_upgrade,
    command_serve;

/* The exit code for what `run` returned. */
static inline int command_exit_code(int result)
{
    switch (result) {
    case -EDOM:
        return EXIT_USAGE;
    case -ENOMEDIUM:
        return EXIT_NO_VOLUME;
    case -EBUSY:
        return EXIT_IN_USE;
    case -EKEYREJECTED:
        return EXIT_WRONG_PASSPHRASE;
    default:
        return result < 0 ? 1 : result;
    }
}
