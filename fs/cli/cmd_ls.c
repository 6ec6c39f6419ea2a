#include "fs/cli/command.h"
#include "fs/cli/output.h"
#include "fs/cli/target.h"
#include "fs/cli/walk.h"
#include "fs/mount/report.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

static const struct kind {
    mode_t format;
    char letter;
    const char *name;
} kinds[] = {
    {S_IFDIR, 'd', "directory"}, {S_IFLNK, 'l', "symlink"},          {S_IFIFO, 'p', "fifo"},
    {S_IFSOCK, 's', "socket"},   {S_IFCHR, 'c', "character-device"}, {S_IFBLK, 'b', "block-device"},
    {S_IFREG, '-', "file"},
};

static const struct kind *kind_of(mode_t mode)
{
    const struct kind *kind = kinds;
    while (kind->format != (mode & S_IFMT) && kind->format != S_IFREG)
        kind++;
    return kind;
}

static void spell_mode(mode_t mode, char text[11])
{
    text[0] = kind_of(mode)->letter;
    for (unsigned i = 0; i < 9; i++)
        text[1 + i] = (mode & S_IRUSR >> i ? "rwxrwxrwx" : "---------")[i];
    for (unsigned i = 0; i < 3; i++) {
        if (mode & S_ISUID >> i)
            text[3 + 3 * i] = (text[3 + 3 * i] == 'x' ? "sst" : "SST")[i];
    }
    text[10] = '\0';
}

static void show_long(const char *name, const struct stat *status, const char *target)
{
    char mode[11];
    char date[32] = "?";
    struct tm parts;

    spell_mode(status->st_mode, mode);
    if (localtime_r(&status->st_mtime, &parts))
        strftime(date, sizeof date, "%F %R", &parts);
    output_line("%s %5u %5u %12jd %s %s%s%s", mode, status->st_uid, status->st_gid,
                (intmax_t)status->st_size, date, name, *target ? " -> " : "", target);
}

static json_t *describe(const char *name, const struct stat *status, const char *target)
{
    json_t *entry = json_object();

    report_set_text(entry, "name", name);
    report_set_text(entry, "type", kind_of(status->st_mode)->name);
    report_set_count(entry, "mode", status->st_mode & ALLPERMS);
    report_set_count(entry, "uid", status->st_uid);
    report_set_count(entry, "gid", status->st_gid);
    report_set_count(entry, "size", (uint64_t)status->st_size);
    json_object_set_new(entry, "mtime", json_integer(status->st_mtime));
    if (*target)
        report_set_text(entry, "target", target);
    return entry;
}

static int by_path(const void *a, const void *b)
{
    return strcmp(((const struct walk_entry *)a)->path, ((const struct walk_entry *)b)->path);
}

/* The first `skipped` bytes of each path are left out. */
static void show(struct volume *volume, const struct walk_entries *entries, size_t skipped,
                 const struct options *options)
{
    json_t *list = json_array();

    for (size_t i = 0; i < entries->count; i++) {
        const struct walk_entry *entry = &entries->all[i];
        char target[TREE_TARGET_MAX + 1] = "";

        if (S_ISLNK(entry->status.st_mode))
            tree_readlink(volume, entry->status.st_ino, target);
        if (options->json)
            json_array_append_new(list, describe(entry->path + skipped, &entry->status, target));
        else if (options->long_form)
            show_long(entry->path + skipped, &entry->status, target);
        else
            output_line("%s", entry->path + skipped);
    }
    json_t *report = json_pack("{so}", "entries", list);
    if (options->json)
        output_json(report);
    json_decref(report);
}

static int list(struct volume *volume, const char *path, const struct options *options,
                struct errmsg *why)
{
    struct walk_entries named = {0};
    struct walk_entries contents = {0};

    int error = walk_find(volume, path, false, &named, why);
    if (!error && S_ISDIR(named.all->status.st_mode)) {
        const bool as_paths = options->recursive || named.all->status.st_ino == TREE_ROOT;
        walk_below(volume, *named.all, options->recursive, &contents);
        if (contents.count)
            qsort(contents.all, contents.count, sizeof *contents.all, by_path);
        show(volume, &contents, as_paths ? 0 : strlen(named.all->path) + 1, options);
    } else if (!error) {
        show(volume, &named, 0, options);
    }
    walk_clear(&contents);
    walk_clear(&named);
    return error;
}

static int run(const struct options *options, struct errmsg *why)
{
    const struct words *operands = &options->operands;
    struct volume *volume;
    struct target target;

    int error = target_read(operands->items[0], options, &target, &volume, why);
    if (!error) {
        error = list(volume, operands->count > 1 ? operands->items[1] : ".", options, why);
        volume_close(volume, NULL);
    }
    target_clear(&target);
    return error;
}

const struct command command_ls = {
    .name = "ls",
    .operands = "VOLUME [PATH]",
    .least = 1,
    .most = 2,
    .flags = FLAG(LONG) | FLAG(RECURSIVE) | FLAG(JSON) | FLAGS_OPEN,
    .summary = "List files, with no mount",
    .details = "PATH starts at the volume's root. Backends cannot tell what is listed.\n",
    .example = "  mpirfs ls vault -l letters\n",
    .yields_to_volume = true,
    .run = run,
};
