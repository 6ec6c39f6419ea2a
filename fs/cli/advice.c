#include "fs/cli/advice.h"

#include "codec/mem.h"
#include "fs/cli/mounts.h"
#include "fs/cli/word.h"

#include <stdlib.h>

/* Takes `sentence`. */
static void add(json_t *advice, char *sentence)
{
    json_array_append_new(advice, report_string(sentence));
    free(sentence);
}

static nodeset backends_in(const json_t *report, const char *state)
{
    const json_t *backend;
    size_t i;
    nodeset set = 0;

    json_array_foreach (json_object_get(report, "backends"), i, backend) {
        if (i < NODES_MAX && report_says(backend, "state", state))
            set |= nodeset_of((unsigned)i);
    }
    return set;
}

struct names {
    char text[16 + 4 * NODES_MAX];
};

/* "backend 3", "backends 1, 4". */
static struct names name_backends(nodeset set)
{
    struct names names;
    const char *before = nodeset_count(set) == 1 ? "backend " : "backends ";
    size_t length = 0;

    names.text[0] = '\0';
    NODESET_EACH (node, set) {
        length +=
            (size_t)snprintf(names.text + length, sizeof names.text - length, "%s%u", before, node);
        before = ", ";
    }
    return names;
}

static void advise_on_backends(json_t *advice, const json_t *report, const char *volume)
{
    const nodeset missing = backends_in(report, "missing");
    const nodeset foreign = backends_in(report, "foreign");
    const nodeset empty = backends_in(report, "empty");
    const nodeset behind = backends_in(report, "stale") | backends_in(report, "damaged");

    if (json_is_true(json_object_get(report, "rolled_back"))) {
        add(advice, mem_format("bring back the newer backends, or give up what came later: mpirfs "
                               "repair %s --accept-rollback",
                               volume));
        return;
    }
    if (report_says(report, "state", "unavailable")) {
        add(advice, mem_format("bring back backends until %u can be read; if they have moved, "
                               "correct their locations in %s/config",
                               (unsigned)report_count(report, "k"), report_text(report, "volume")));
        return;
    }
    if (missing)
        add(advice, mem_format("reconnect %s, or rebuild elsewhere: mpirfs repair %s --replace "
                               "%u=BACKEND",
                               name_backends(missing).text, volume, nodeset_next(missing, 0)));
    if (foreign)
        add(advice, mem_format("put back the right disk for %s, or rebuild elsewhere: mpirfs "
                               "repair %s --replace %u=BACKEND",
                               name_backends(foreign).text, volume, nodeset_next(foreign, 0)));
    if (empty)
        add(advice,
            mem_format("see that no disk is just unmounted, then rebuild %s: mpirfs repair %s",
                       name_backends(empty).text, volume));
    if (behind)
        add(advice, mem_format("mend %s: mpirfs repair %s", name_backends(behind).text, volume));
}

json_t *advice_for(const json_t *report, const struct target *target)
{
    json_t *advice = mem_checked(json_array());
    char *volume = word_quote(target->name);

    if (!target->daemon && target->mountpoint && mounts_is_dead(target->mountpoint)) {
        struct why why;
        target_dead_mount(target->mountpoint, &why);
        add(advice, mem_string(why.text));
    }
    advise_on_backends(advice, report, volume);
    if (json_array_size(json_object_get(report, "lost_paths")))
        add(advice, mem_string("restore the lost files from a backup, or delete them"));
    else if (report_count(report, "lost_records"))
        add(advice, mem_format("list the lost files: mpirfs check --full %s", volume));
    if (!json_array_size(advice) && !report_says(report, "state", "healthy"))
        add(advice, mem_format("find the cause: mpirfs check --full %s", volume));
    free(volume);
    return advice;
}
