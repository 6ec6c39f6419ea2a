#include "fs/cli/advice.h"

#include "fs/cli/mounts.h"
#include "util/mem.h"
#include "util/shell.h"

#include <stdlib.h>

/* Takes `sentence`. */
static void add(json_t *advice, char *sentence)
{
    json_array_append_new(advice, report_string(sentence));
    free(sentence);
}

static nodeset refusing_writes(const json_t *report)
{
    const json_t *backend;
    size_t i;
    nodeset set = 0;

    json_array_foreach (json_object_get(report, "backends"), i, backend)
        set |=
            i < NODES_MAX && report_flag(backend, "refuses_writes") ? nodeset_of((unsigned)i) : 0;
    return set;
}

/* Missing, but at a known location, where it may turn up with all that it had. */
static nodeset unreachable(const json_t *report)
{
    nodeset set = report_backends_in(report, "missing");

    NODESET_EACH (i, set) {
        if (!*report_text(json_array_get(json_object_get(report, "backends"), i), "location"))
            set &= ~nodeset_of(i);
    }
    return set;
}

/* At a known location, but not showing its files there for now. */
static nodeset may_return(const json_t *report)
{
    return unreachable(report) | report_backends_in(report, "unreadable") |
           report_backends_in(report, "foreign") | report_backends_in(report, "empty");
}

nodeset advice_unasked(const json_t *report)
{
    return may_return(report) | report_backends_in(report, "missing");
}

static void advise_on_unavailable(json_t *advice, const json_t *report, const char *volume)
{
    const unsigned k = (unsigned)report_count(report, "k");

    if (report_flag(report, "undecided") && may_return(report))
        add(advice,
            mem_format("first bring back %s if you can: that may decide between the histories",
                       backend_names(may_return(report)).text));
    if (report_flag(report, "undecided"))
        add(advice, mem_format("look at each history with mpirfs mount %s MOUNTPOINT -o ro "
                               "--history ID, then go on with one: mpirfs repair %s --history ID",
                               volume, volume));
    else if (!report_flag(report, "rolled_back"))
        add(advice, mem_format("bring back backends until %u can be read; if they have moved, "
                               "correct their locations in %s/config",
                               k, report_text(report, "volume")));
    else if (nodeset_count(unreachable(report)) >= k)
        add(advice, mem_format("bring back %s, which may have the newer data; where one is gone "
                               "for good, put an empty directory in its place",
                               backend_names(unreachable(report)).text));
    else if (nodeset_count(may_return(report)) >= k)
        add(advice, mem_format("see that no disk is just unmounted, and bring back %s, which may "
                               "have the newer data. Only if that fails, give it up: mpirfs repair "
                               "%s --accept-rollback",
                               backend_names(may_return(report)).text, volume));
    else
        add(advice, mem_format("bring back the newer backends, or give up what came later: mpirfs "
                               "repair %s --accept-rollback",
                               volume));
}

static void advise_on_backends(json_t *advice, const json_t *report, const char *volume)
{
    const nodeset missing = report_backends_in(report, "missing");
    const nodeset foreign = report_backends_in(report, "foreign");
    const nodeset empty = report_backends_in(report, "empty");
    const nodeset forked = report_backends_in(report, "forked");
    const nodeset refusing = refusing_writes(report);
    const nodeset behind =
        report_backends_in(report, "stale") | report_backends_in(report, "damaged");

    if (missing)
        add(advice, mem_format("reconnect %s, or rebuild elsewhere: mpirfs repair %s --replace "
                               "%u=BACKEND",
                               backend_names(missing).text, volume, nodeset_next(missing, 0)));
    if (foreign)
        add(advice, mem_format("put back the right disk for %s, or rebuild elsewhere: mpirfs "
                               "repair %s --replace %u=BACKEND",
                               backend_names(foreign).text, volume, nodeset_next(foreign, 0)));
    if (refusing)
        add(advice, mem_format("make %s writable (see to mount flags, owner and free space), or "
                               "rebuild elsewhere: mpirfs repair %s --replace %u=BACKEND",
                               backend_names(refusing).text, volume, nodeset_next(refusing, 0)));
    if (empty)
        add(advice,
            mem_format("see that no disk is just unmounted, then rebuild %s: mpirfs repair %s",
                       backend_names(empty).text, volume));
    if (behind)
        add(advice, mem_format("mend %s: mpirfs repair %s%s", backend_names(behind).text, volume,
                               report_flag(report, "compared") ? " --full" : ""));
    if (forked)
        add(advice,
            mem_format("keep the other history on %s, and rebuild elsewhere: mpirfs repair "
                       "%s --replace %u=BACKEND; or, once you need nothing of it: mpirfs "
                       "repair %s --discard-fork",
                       backend_names(forked).text, volume, nodeset_next(forked, 0), volume));
}

/* A file is only lost once every backend has been asked for it. */
static void advise_on_losses(json_t *advice, const json_t *report, const char *volume)
{
    const nodeset unasked = advice_unasked(report);

    if (!report_count(report, "lost_records"))
        return;
    if (unasked)
        add(advice, mem_format("keep the files that cannot be read: %s may have what they lack",
                               backend_names(unasked).text));
    else if (json_array_size(json_object_get(report, "lost_paths")))
        add(advice, mem_string("restore the lost files from a backup or from an earlier state (see "
                               "--history in the manual), or delete them"));
    else
        add(advice, mem_format("list the lost files: mpirfs check --full %s", volume));
}

/* While a quorum holds another history, every command has to be told again which one is meant. */
static char *name_volume(const json_t *report, const struct target *target)
{
    char *volume = shell_quote(target->name);

    if (report_flag(report, "mounted") || !*report_text(report, "history") ||
        report_says(report, "state", "unavailable") ||
        nodeset_count(report_backends_in(report, "forked")) < report_count(report, "write_quorum"))
        return volume;
    char *longer = mem_format("%s --history %s", volume, report_text(report, "history"));
    free(volume);
    return longer;
}

json_t *advice_for(const json_t *report, const struct target *target)
{
    const nodeset unreadable = report_backends_in(report, "unreadable");
    json_t *advice = mem_checked(json_array());
    char *volume = name_volume(report, target);

    if (!target->daemon && target->mountpoint && mounts_is_dead(target->mountpoint)) {
        struct errmsg why;
        target_dead_mount(target->mountpoint, &why);
        add(advice, mem_string(why.text));
    }
    if (unreadable)
        add(advice, mem_format("make the files of %s readable: see to their owner and mode, and "
                               "to the disk. If that fails, write them again: mpirfs repair %s",
                               backend_names(unreadable).text, volume));
    if (report_flag(report, "overtaken"))
        add(advice, mem_string("copy out what you have not synced, then unmount with fusermount3 "
                               "-u, and mount again"));
    else if (!report_says(report, "state", "unavailable"))
        advise_on_backends(advice, report, volume);
    else if (!unreadable)
        advise_on_unavailable(advice, report, volume);
    advise_on_losses(advice, report, volume);
    if (report_flag(report, "full"))
        add(advice, mem_format("make room on the backends, or delete files and run: mpirfs "
                               "compact %s",
                               volume));
    if (!json_array_size(advice) && !report_says(report, "state", "healthy"))
        add(advice, mem_format("find the cause: mpirfs check --full %s", volume));
    free(volume);
    return advice;
}
