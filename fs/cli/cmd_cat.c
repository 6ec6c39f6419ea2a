#include "fs/cli/command.h"
#include "fs/cli/extract.h"
#include "fs/cli/target.h"

static int write_bytes(void *context, const void *bytes, size_t size)
{
    (void)context;
    if (!bytes)
        return -EBADMSG;
    return fwrite(bytes, 1, size, stdout) == size ? 0 : -errno;
}

static int find_files(struct volume *volume, const struct words *operands,
                      struct walk_entries *files, struct errmsg *why)
{
    for (size_t i = 1; i < operands->count; i++) {
        int error = walk_find(volume, operands->items[i], true, files, why);
        if (error)
            return error;
        if (!S_ISREG(files->all[i - 1].status.st_mode))
            return errmsg_set(why, -EINVAL,
                              "%s is not a regular file; see mpirfs ls, or use mpirfs export",
                              operands->items[i]);
    }
    return 0;
}

static int write_files(struct extraction *extraction, struct errmsg *why)
{
    for (size_t i = 0; i < extraction->entries->count; i++) {
        extract_prepare(extraction, i);
        const int error = extract_file(extraction, i, write_bytes, NULL);
        if (error == -EBADMSG)
            return errmsg_set(
                why, -EIO,
                "%s is damaged, and the output ends there; mpirfs export saves what is left of it",
                extraction->entries->all[i].path);
        if (error)
            return errmsg_set(why, -EIO, "cannot write the output: %s", errmsg_reason(error));
    }
    return 0;
}

static int run(const struct options *options, struct errmsg *why)
{
    struct walk_entries files = {0};
    struct volume *volume;
    struct target target;

    int error = target_extract(options->operands.items[0], options, &target, &volume, why);
    if (!error) {
        error = find_files(volume, &options->operands, &files, why);
        if (!error)
            error = write_files(&(struct extraction){volume, &files}, why);
        volume_close(volume, NULL);
    }
    walk_clear(&files);
    target_clear(&target);
    return error;
}

const struct command command_cat = {
    .name = "cat",
    .operands = "VOLUME PATH...",
    .least = 2,
    .most = SIZE_MAX,
    .flags = FLAG(MOUNT_OPTIONS) | FLAGS_OPEN,
    .summary = "Write files to standard output, with no mount",
    .details = "A PATH starts at the volume's root. Backends see the same rounds as for a mount.\n"
               "Of the mount options, those about reading apply, such as min_round= and cover=.\n"
               "But it ends when it is done, so even with cover= the number of rounds shows the\n"
               "size. Files are fetched together, and for more than 64 the rounds show whether\n"
               "they are neighbours, unless cover= is set.\n",
    .example = "  mpirfs cat vault letters/bank.txt\n",
    .yields_to_volume = true,
    .run = run,
};
