#include "fs/volume/history/refusal.h"

#include "fs/volume/backends/members.h"
#include "fs/volume/catalog/describe.h"
#include "fs/volume/format/folder_notes.h"
#include "fs/volume/store/segment.h"
#include "fs/volume/store/space.h"
#include "util/size.h"

#include <stdlib.h>
#include <sys/param.h>

enum {
    DESCRIBED_MAX = 4
};

int refusal_fork(struct volume *volume, struct graph *graph, const struct branches *branches,
                 struct errmsg *why)
{
    const struct branch *contenders[DESCRIBED_MAX];
    struct catalog *catalogs[DESCRIBED_MAX] = {0};
    size_t count = 0;
    int error = -EXDEV;

    for (size_t i = 0; i < branches->count && count < DESCRIBED_MAX; i++) {
        struct walk walk;
        if (!branches->all[i].contends)
            continue;
        contenders[count] = &branches->all[i];
        if (graph_walk(volume, graph, branches->all[i].head, &walk) == 0)
            catalogs[count] = graph_build(volume, graph, &walk);
        error = catalogs[count++] ? error : -EAGAIN;
        free(walk.steps);
    }

    errmsg_write(why,
                 "the backends hold different histories, and nothing says which is the right one");
    for (size_t i = 0; error == -EXDEV && i < count; i++) {
        const struct branch *branch = contenders[i];
        errmsg_write(
            why, "%s. History %s, on %s%s, %s", why ? why->text : "",
            commit_file_id(branch->head->entry.copies.name).text,
            backend_names(branch->holders).text,
            stamp_includes(branch->head->stamp, volume->folder->seen) ? " and last seen here" : "",
            describe_difference(catalogs[i], catalogs[i ? 0 : 1]).text);
    }
    if (branches_lack_seen(volume, branches))
        errmsg_write(why, "%s. None has the last commit seen here%s", why ? why->text : "",
                     members_all(volume) & ~members_up(volume)
                         ? ", so first bring back the backends that are absent"
                         : "");
    errmsg_write(why,
                 "%s. Look at each with `mpirfs mount -o ro --history ID`, and go on with one by "
                 "`mpirfs repair --history ID`, which keeps the other too",
                 why ? why->text : "");
    for (size_t i = 0; i < count; i++)
        catalog_free(catalogs[i]);
    return error;
}

int refusal_unreadable(const struct graph *graph, struct errmsg *why)
{
    return errmsg_set(
        why, -EIO,
        "%s. That file may be intact, and the volume needs it: make it readable, and try "
        "again",
        graph->trouble.text);
}

int refusal_no_commit(const struct volume *volume, const struct graph *graph, struct errmsg *why)
{
    if (graph->malformed)
        errmsg_write(why,
                     "the catalog is authentic but makes no sense to this mpirfs, and no earlier "
                     "state is left; keep the backends as they are, and report it");
    else
        errmsg_write(why,
                     "no backend has a readable commit, so the list of files is lost; bring back "
                     "a missing backend, or restore one from a backup");
    members_explain(volume, why);
    return -EBADMSG;
}

static void add_unnamed(struct listing *unnamed, const struct listing *named,
                        const struct listing *listing)
{
    const size_t sorted = unnamed->count;

    for (const struct listing_file *file = listing->files; file < listing->files + listing->count;
         file++) {
        if (name_starts(file->name, NAME_SEGMENT) && !listing_find(named, file->name) &&
            !listing_find(&(struct listing){.count = sorted, .files = unnamed->files}, file->name))
            listing_add(unnamed, file->name, file->size);
    }
    listing_sort(unnamed);
}

/* File data that the backends have, or that the folder remembers, and the catalog does not name. */
static uint64_t weigh_unnamed(const struct volume *volume, const struct listing *listings,
                              nodeset listed)
{
    struct listing named = {0};
    struct listing unnamed = {0};
    struct listing remembered = folder_notes_load_needed(volume->folder);
    uint64_t bytes = 0;

    for (size_t i = 0; i < segments_count(volume); i++)
        listing_add(&named, segments_all(volume)[i]->copies.name, 0);
    listing_sort(&named);
    add_unnamed(&unnamed, &named, &remembered);
    NODESET_EACH (node, listed)
        add_unnamed(&unnamed, &named, &listings[node]);
    for (size_t i = 0; i < unnamed.count; i++)
        bytes += space_as_data(volume, MIN(unnamed.files[i].size, FILE_SIZE_MAX));
    listing_clear(&remembered);
    listing_clear(&unnamed);
    listing_clear(&named);
    return bytes;
}

void refusal_weigh_rollback(const struct volume *volume, const struct listing listings[NODES_MAX],
                            nodeset listed, struct errmsg *loss)
{
    const time_t until = volume->folder->seen_at;

    errmsg_write(
        loss,
        "the state that is left was last changed %s. Going on from it gives up every later "
        "change%s%s, with about %s of file data that is known of",
        describe_time(describe_last_change(volume->catalog)).text,
        until ? ", up to the last commit seen here at " : "",
        until ? describe_time(until).text : "",
        size_show(weigh_unnamed(volume, listings, listed)).text);
}

int refusal_rollback(const struct volume *volume, bool damaged, bool malformed,
                     const struct errmsg *loss, struct errmsg *why)
{
    const char *cause = "the backends lack the last commit seen here: they were rolled back, or "
                        "those with newer data are missing";
    const char *step = "To do so, run the command again with that flag";
    const bool absent =
        nodeset_count(members_all(volume) & ~members_up(volume)) >= volume->scheme.code.k;

    if (damaged)
        cause = malformed ? "a commit is authentic but makes no sense to this mpirfs"
                          : "a commit is damaged on every backend that has it";
    if (nodeset_count(members_unreachable(volume)) >= volume->scheme.code.k)
        step = "Bring back the missing backends first, since they may have all of it. Where one is "
               "gone for good, put an empty directory in its place";
    else if (absent)
        step = "First see that no disk is just unmounted. Only then, run the command again with "
               "--accept-rollback";
    errmsg_write(why, "%s%s; %s. %s", cause,
                 absent ? "" : ", so it takes --accept-rollback to go on", loss->text, step);
    members_explain(volume, why);
    return -ESTALE;
}
