#include "fs/cli/command.h"
#include "fs/cli/extract.h"
#include "fs/cli/output.h"
#include "fs/cli/tar_entry.h"
#include "fs/cli/tar_stream.h"
#include "fs/cli/target.h"
#include "util/mem.h"

#include <archive.h>
#include <archive_entry.h>
#include <inttypes.h>
#include <locale.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define DAMAGED_SUFFIX ".damaged"

struct export
{
    struct extraction extraction;
    struct archive *archive;
    struct archive_entry_linkresolver *links;
    struct tar_stream stream;
    uint64_t lost_bytes; /* of the file in hand */
    size_t damaged;
};

static int write_bytes(void *context, const void *bytes, size_t size)
{
    struct export *export = context;

    if (bytes)
        return archive_write_data(export->archive, bytes, size) < 0 ? -EIO : 0;
    export->lost_bytes += size;
    return extract_zeros(size, write_bytes, export);
}

static bool is_taken(const struct export *export, const char *path)
{
    struct walk_entries found = {0};
    const bool taken = walk_find(export->extraction.volume, path, false, &found, NULL) == 0;

    walk_clear(&found);
    return taken;
}

/*
 * Under its own name, a file with zeros in it would pass for whole, and could overwrite a good
 * copy.
 */
static char *name_for_damaged(const struct export *export, const struct walk_entry *file)
{
    const char *slash = strrchr(file->path, '/');
    const int start = slash ? (int)(slash + 1 - file->path) : 0;
    char *path = mem_format("%s" DAMAGED_SUFFIX, file->path);

    for (uintmax_t number = file->status.st_ino;
         strlen(path + start) > TREE_NAME_MAX || is_taken(export, path); number++) {
        free(path);
        path = mem_format("%.*s%ju" DAMAGED_SUFFIX, start, file->path, number);
    }
    return path;
}

static int write_entry(struct export *export, size_t index)
{
    const struct walk_entry *file = &export->extraction.entries->all[index];
    const bool regular = S_ISREG(file->status.st_mode);
    const bool whole = !regular || extract_prepare(&export->extraction, index);
    char *path = whole ? mem_string(file->path) : name_for_damaged(export, file);
    struct archive_entry *entry = tar_entry_new(export->extraction.volume, path, &file->status);
    struct archive_entry *spare = NULL;

    archive_entry_linkify(export->links, &entry, &spare);
    export->lost_bytes = 0;
    int error = tar_stream_begin_entry(&export->stream, export->archive, entry);
    const char *first_name = archive_entry_hardlink(entry);
    if (!error && regular && !first_name)
        error = extract_file(&export->extraction, index, write_bytes, export);
    if (!error && first_name && !whole)
        output_error("damaged: %s is another name of %s", file->path, first_name);
    else if (!error && (export->lost_bytes || !whole))
        output_error("damaged: %s lacks %" PRIu64
                     " of its %jd bytes; it is saved as %s, with zeros for those",
                     file->path, export->lost_bytes, (intmax_t)file->status.st_size, path);
    export->damaged += export->lost_bytes || !whole;
    archive_entry_free(entry);
    free(path);
    return error;
}

static int write_all(struct export *export, struct errmsg *why)
{
    const struct walk_entries *entries = export->extraction.entries;
    struct archive *archive = export->archive;

    int error = tar_stream_open(&export->stream, archive);
    archive_entry_linkresolver_set_strategy(export->links, archive_format(archive));
    for (size_t i = 0; !error && i < entries->count; i++) {
        if (S_ISSOCK(entries->all[i].status.st_mode))
            output_warning("%s is a socket, which tar cannot hold", entries->all[i].path);
        else
            error = write_entry(export, i);
    }
    if (!error && tar_stream_close(archive) == 0)
        return 0;
    return errmsg_set(why, -EIO, "cannot write the archive, which is incomplete: %s",
                      archive_errno(archive) > 0 ? errmsg_reason(-archive_errno(archive))
                                                 : archive_error_string(archive));
}

static int export_entries(struct volume *volume, const struct walk_entries *entries,
                          struct errmsg *why)
{
    struct export export = {{volume, entries},
                            mem_checked(archive_write_new()),
                            mem_checked(archive_entry_linkresolver_new())};

    /* So that libarchive takes names for UTF-8, as pax has them, whatever the user's locale. */
    const locale_t utf8 = newlocale(LC_CTYPE_MASK, "C.UTF-8", NULL);
    const locale_t usual = uselocale(utf8);
    int result = write_all(&export, why);
    archive_entry_linkresolver_free(export.links);
    archive_write_free(export.archive);
    if (result && (fflush(stdout) != 0 || ferror(stdout)))
        clearerr(stdout); /* it is reported with its reason, and once is enough */
    uselocale(usual);
    if (utf8)
        freelocale(utf8);

    if (result || !export.damaged)
        return result;
    output_error(
        "%zu file%s damaged, and the rest is whole; more backends may have what is lacking",
        export.damaged, export.damaged == 1 ? " is" : "s are");
    return EXIT_DAMAGE;
}

static bool is_within(const char *path, const char *top)
{
    const size_t length = strlen(top);
    return strcmp(top, ".") == 0 ||
           (strncmp(path, top, length) == 0 && (!path[length] || path[length] == '/'));
}

/* A path that another covers is left out, or its files would be stored twice. */
static bool is_covered(const struct walk_entries *tops, size_t index)
{
    for (size_t i = 0; i < tops->count; i++) {
        const char *path = tops->all[index].path;
        if (strcmp(path, tops->all[i].path) == 0 ? i < index : is_within(path, tops->all[i].path))
            return true;
    }
    return false;
}

static int choose(struct volume *volume, const struct words *operands, struct walk_entries *entries,
                  struct errmsg *why)
{
    struct walk_entries tops = {0};

    int error = operands->count == 1 ? walk_find(volume, ".", false, &tops, why) : 0;
    for (size_t i = 1; !error && i < operands->count; i++)
        error = walk_find(volume, operands->items[i], false, &tops, why);
    for (size_t i = 0; !error && i < tops.count; i++) {
        if (is_covered(&tops, i))
            continue;
        error = walk_find(volume, tops.all[i].path, false, entries, why);
        if (S_ISDIR(tops.all[i].status.st_mode))
            walk_below(volume, tops.all[i], true, entries);
    }
    walk_clear(&tops);
    return error;
}

static int run(const struct options *options, struct errmsg *why)
{
    struct walk_entries entries = {0};
    struct volume *volume;
    struct target target;

    if (isatty(STDOUT_FILENO))
        return errmsg_set(
            why, -EDOM, "export writes a tar archive; send it to a file with >, or to tar with |");
    int result = target_extract(options->operands.items[0], options, &target, &volume, why);
    if (!result) {
        result = choose(volume, &options->operands, &entries, why);
        if (!result)
            result = export_entries(volume, &entries, why);
        volume_close(volume, NULL);
    }
    walk_clear(&entries);
    target_clear(&target);
    return result;
}

const struct command command_export = {
    .name = "export",
    .operands = "VOLUME [PATH...]",
    .least = 1,
    .most = SIZE_MAX,
    .flags = FLAG(MOUNT_OPTIONS) | FLAGS_OPEN,
    .summary = "Write a tar archive to standard output, with no mount",
    .details =
        "It keeps owners, times, links, holes, ACLs and extended attributes. What is\n"
        "left of a damaged file is saved as NAME" DAMAGED_SUFFIX ", and the exit status is 3.\n"
        "Of the mount options, those about reading apply, such as cache= and cover=.\n"
        "But it ends when it is done, so even with cover= the number of rounds shows the\n"
        "size. Files are fetched together, and for more than 64 the rounds show whether\n"
        "they are neighbours, unless cover= is set. No option fetches fewer at a time.\n",
    .example = "  mpirfs export vault > all.tar\n"
               "  mpirfs export vault letters | tar -xp\n",
    .yields_to_volume = true,
    .run = run,
};
