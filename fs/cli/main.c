#include "codec/kernel.h"
#include "fs/cli/command.h"
#include "fs/cli/output.h"
#include "fs/cli/target.h"
#include "fs/cli/typo.h"
#include "util/mem.h"

#include <fcntl.h>
#include <signal.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

static const struct command *const commands[] = {
    &command_init,    &command_plan,    &command_mount,  &command_umount, &command_status,
    &command_fetch,   &command_ls,      &command_cat,    &command_export, &command_check,
    &command_repair,  &command_compact, &command_attach, &command_passwd, &command_key,
    &command_upgrade, &command_serve,
};

static void show_overview(FILE *stream)
{
    fputs("mpirfs: an encrypted filesystem whose backends cannot tell which files you read\n\n"
          "usage: mpirfs COMMAND [OPTIONS] ...\n\n",
          stream);
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        fprintf(stream, "  %-8s %s\n", commands[i]->name, commands[i]->summary);
    fputs("\nExample:\n"
          "  mpirfs init vault && mkdir files && mpirfs mount vault files\n\n"
          "See 'mpirfs COMMAND --help', 'mpirfs --version' and 'man mpirfs'.\n",
          stream);
}

static void show_help(const struct command *command)
{
    printf("usage: mpirfs %s [OPTIONS]%s%s\n\n%s.\n%s\nOptions:\n", command->name,
           *command->operands ? " " : "", command->operands, command->summary, command->details);
    options_describe(command->flags);
    printf("\nExample:\n%s", command->example);
}

static int check_operands(const struct command *command, const struct words *operands,
                          struct errmsg *why)
{
    if (operands->count < command->least)
        return errmsg_set(why, -EDOM, "%s needs %s", command->name, command->operands);
    if (operands->count > command->most)
        return errmsg_set(why, -EDOM, "%s does not expect '%s'", command->name,
                          operands->items[command->most]);
    for (size_t i = 0; i < operands->count; i++) {
        if (!*operands->items[i])
            return errmsg_set(why, -EDOM, "%s was given an empty path", command->name);
    }
    return 0;
}

static int run(const struct command *command, int argc, char **argv)
{
    struct options options;
    struct errmsg why = {""};

    int result = options_parse(command->flags | command->ignored, argc, argv, &options, &why);
    if (!result && !options.help)
        result = check_operands(command, &options.operands, &why);
    const bool misused = result != 0;
    if (!misused && options.help)
        show_help(command);
    else if (!misused)
        result = command->run(&options, &why);

    if (result < 0)
        output_failure(why.text[0] ? why.text : errmsg_reason(result));
    if (misused)
        fprintf(stderr, "See 'mpirfs %s --help'.\n", command->name);
    options_clear(&options);
    return command_exit_code(result);
}

static const struct command *find_command(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        if (strcmp(name, commands[i]->name) == 0)
            return commands[i];
    }
    return NULL;
}

static int refuse_command(const char *name)
{
    struct typo_guess guess = {name + strspn(name, "-")};
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        typo_consider(&guess, commands[i]->name);

    if (guess.best)
        output_error("unknown command '%s'; did you mean '%s'?", name, guess.best);
    else if (name[0] == '-')
        output_error("the command comes before any option; see 'mpirfs --help'");
    else
        output_error("unknown command '%s'; see 'mpirfs --help'", name);
    return EXIT_USAGE;
}

/* `mpirfs VOLUME MOUNTPOINT -o OPTS`, as mount.fuse3 calls us, and not a mistyped command. */
static bool is_fstab_form(int argc, char **argv)
{
    struct stat status;
    if (argc < 3)
        return false;
    if (argv[1][0] == '-')
        return argv[1][1] == 'o' || argv[1][1] == 'f';
    return strchr(argv[1], '/') || (stat(argv[1], &status) == 0 && S_ISDIR(status.st_mode));
}

/* A volume that was given its name before a command took it must go on mounting from fstab. */
static bool is_namesake(const struct command *command, int argc, char **argv)
{
    return command->yields_to_volume && argc > 2 && argv[2][0] != '-' &&
           target_is_volume(argv[1]) && !target_is_volume(argv[2]) &&
           !(argc > 3 && target_is_volume(argv[3])); /* as in `mpirfs key list VOLUME` */
}

static int dispatch(int argc, char **argv)
{
    if (argc < 2) {
        show_overview(stderr);
        return EXIT_USAGE;
    }
    const char *word = argv[1];
    const struct command *command = find_command(word);
    if (command && !is_namesake(command, argc, argv))
        return run(command, argc - 1, argv + 1);

    if (strcmp(word, "--version") == 0 || strcmp(word, "-V") == 0 || strcmp(word, "version") == 0) {
        output_line("mpirfs %s (format %d, %s kernel)", MPIRFS_VERSION, FORMAT_VERSION,
                    kernel_chosen()->name);
        return 0;
    }
    if (strcmp(word, "--help") == 0 || strcmp(word, "-h") == 0 || strcmp(word, "help") == 0) {
        if (argc == 2)
            show_overview(stdout);
        else if ((command = find_command(argv[2])) != NULL)
            show_help(command);
        else
            return refuse_command(argv[2]);
        return 0;
    }
    return is_fstab_form(argc, argv) ? run(&command_mount, argc, argv) : refuse_command(word);
}

static void prepare_process(void)
{
    /* The limit alone does not stop a dump that the kernel pipes to a program. */
    setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
    prctl(PR_SET_DUMPABLE, 0);
    passphrase_capture();

    /* With a standard descriptor closed, a share or the lock could be opened in its place. */
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++) {
        if (fcntl(fd, F_GETFD) < 0 && open("/dev/null", O_RDWR) < 0)
            _exit(1);
    }
    signal(SIGCHLD, SIG_DFL); /* if it was ignored, no child's status could be had */
    signal(SIGXFSZ, SIG_IGN); /* a limit on file size is a backend's failure, not ours */
}

int main(int argc, char **argv)
{
    prepare_process();
    int code = dispatch(argc, argv);
    passphrase_forget();
    if (fflush(stdout) != 0 || ferror(stdout)) {
        output_error("cannot write to standard output");
        return code ? code : 1;
    }
    return code;
}
