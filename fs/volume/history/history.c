#include "fs/volume/history/history.h"

#include "fs/volume/backends/member_calls.h"
#include "fs/volume/backends/members.h"
#include "fs/volume/history/refusal.h"
#include "fs/volume/store/segment.h"

#include <stdlib.h>
#include <strings.h>
#include <sys/param.h>
#include <syslog.h>

struct opening {
    struct volume *volume;
    const struct listing *listings;
    nodeset listed;
    struct graph graph;
    struct branches branches;
};

static void adopt(struct volume *volume, struct catalog *catalog, const struct walk *walk)
{
    for (size_t i = walk->count; i--;)
        chain_add(volume, &walk->steps[i]->entry,
                  walk->steps[i]->link.flags & COMMIT_FILE_SNAPSHOT);
    volume->catalog = catalog;
    segments_load(volume);
}

/* -EAGAIN if the state turns out to make no sense, which the graph then knows. */
static int load(struct opening *opening, struct vertex *head)
{
    struct volume *volume = opening->volume;
    struct catalog *catalog = NULL;
    struct walk walk;

    int error = graph_walk(volume, &opening->graph, head, &walk);
    if (!error) {
        struct lineage lineage = walk_lineage(head, &walk);
        catalog = graph_build(volume, &opening->graph, &walk);
        if (catalog) {
            chain_set_lineage(volume, lineage);
            adopt(volume, catalog, &walk);
        } else {
            lineage_clear(&lineage);
        }
    }
    free(walk.steps);
    return catalog ? 0 : -EAGAIN;
}

static int load_named(struct opening *opening, const char *id, struct errmsg *why)
{
    const struct graph *graph = &opening->graph;

    for (struct vertex *head = graph->all; head < graph->all + graph->count; head++) {
        if (strcasecmp(commit_file_id(head->entry.copies.name).text, id) != 0)
            continue;
        if (load(opening, head) == 0)
            return 0;
        return errmsg_set(why, -EBADMSG, "history %s cannot be loaded: %s", id,
                          graph->trouble.text[0] ? graph->trouble.text : "it is not whole");
    }
    return errmsg_set(
        why, -EDOM,
        "no backend that is up has history %s; leave out --history to see which there are", id);
}

/*
 * The first branch that is ahead of `chosen`, or any that is broken; one that is unreadable first.
 */
static const struct branch *find_obstacle(const struct branches *branches,
                                          const struct branch *chosen)
{
    const struct branch *found = NULL;

    for (const struct branch *b = branches->all; b < branches->all + branches->count; b++) {
        if ((chosen ? branch_is_ahead(b, chosen) : b->error != 0) &&
            (!found || (found->error == -EBADMSG && b->error != -EBADMSG)))
            found = b;
    }
    return found;
}

/*
 * So that it stays given up, even when a backend that has it returns. If k backends are absent,
 * they may have it whole, and the user may not know: it then returns as a fork.
 */
static void give_up_what_is_ahead(struct opening *opening, const struct branch *chosen)
{
    struct volume *volume = opening->volume;
    const struct branches *branches = &opening->branches;

    if (nodeset_count(members_all(volume) & ~members_up(volume)) >= volume->scheme.code.k)
        return;
    if (!branch_reaches_seen(volume, chosen))
        chain_give_up(volume, volume->folder->seen);
    for (const struct branch *b = branches->all; b < branches->all + branches->count; b++) {
        if (branch_is_ahead(b, chosen))
            chain_give_up(volume, b->head->stamp);
    }
}

static int roll_back(struct opening *opening, const struct branch *chosen, bool damaged,
                     struct errmsg *why)
{
    struct volume *volume = opening->volume;
    struct errmsg loss;

    refusal_weigh_rollback(volume, opening->listings, opening->listed, &loss);
    if (!volume->options.accept_rollback)
        return refusal_rollback(volume, damaged, opening->graph.malformed, &loss, why);
    core_log(volume, LOG_CRIT, "accepting the rollback: %s", loss.text);
    give_up_what_is_ahead(opening, chosen);
    return 0;
}

static bool any_contends(const struct branches *branches)
{
    for (size_t i = 0; i < branches->count; i++) {
        if (branches->all[i].contends)
            return true;
    }
    return false;
}

static int load_favourite(struct opening *opening, bool *by_request, struct errmsg *why)
{
    struct volume *volume = opening->volume;
    struct branches *branches = &opening->branches;

    branches_clear(branches);
    branches_find(volume, &opening->graph, branches);
    const struct branch *chosen = branches_choose(volume, &opening->graph, branches);
    const bool undecided = !chosen && any_contends(branches);
    const bool behind = (chosen || undecided) && branches_lack_seen(volume, branches);
    if (undecided && !behind)
        return refusal_fork(volume, &opening->graph, branches, why);

    /* What could not be read may be whole, so no flag gives it up (safety rules 5 and 7). */
    const struct branch *obstacle = find_obstacle(branches, chosen);
    const struct branch *unread = behind ? find_obstacle(branches, NULL) : obstacle;
    if (unread && unread->error != -EBADMSG)
        return refusal_unreadable(&opening->graph, why);
    if (undecided)
        return refusal_fork(volume, &opening->graph, branches, why);
    if (!chosen)
        return refusal_no_commit(volume, &opening->graph, why);

    int error = load(opening, chosen->head);
    *by_request = !error && (obstacle || behind);
    return *by_request ? roll_back(opening, chosen, obstacle != NULL, why) : error;
}

int history_choose(struct volume *volume, const struct listing listings[NODES_MAX], nodeset listed,
                   bool *by_request, struct errmsg *why)
{
    struct opening opening = {volume, listings, listed};
    int error = -EAGAIN;

    graph_open(volume, listings, listed, &opening.graph);
    *by_request = volume->options.history != NULL;
    if (volume->options.history)
        error = load_named(&opening, volume->options.history, why);
    while (error == -EAGAIN) /* each turn rules out one more link */
        error = load_favourite(&opening, by_request, why);
    branches_clear(&opening.branches);
    graph_close(&opening.graph);
    return error;
}

struct catalog *history_load_head(struct volume *volume)
{
    struct listing *listings = mem_zeroed(NODES_MAX, sizeof *listings);
    const nodeset listed = members_list(volume, members_up(volume), listings);
    struct catalog *catalog = NULL;
    struct graph graph;
    struct walk walk;

    graph_open(volume, listings, listed, &graph);
    if (graph_walk(volume, &graph, graph_find(&graph, chain_head(volume)), &walk) == 0)
        catalog = graph_build(volume, &graph, &walk);
    free(walk.steps);
    graph_close(&graph);
    listings_clear(listings, listed);
    free(listings);
    return catalog;
}
