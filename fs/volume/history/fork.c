#include "fs/volume/history/fork.h"

#include "fs/volume/backends/member_calls.h"
#include "fs/volume/backends/members.h"
#include "fs/volume/catalog/describe.h"
#include "fs/volume/history/graph.h"
#include "fs/volume/store/space.h"

#include <stdlib.h>
#include <syslog.h>

struct forks {
    nodeset unjudged, pending, littered;
    nodeset blank;                     /* had no commit when last listed */
    char newest[NODES_MAX][NAME_SIZE]; /* strange link, of each backend that has diverged */
    struct stamps leftovers;
    nodeset discarded;
    struct stamp discarded_at; /* the head of the chain at that time */
    struct turn judging;
};

struct forks *forks_new(void)
{
    return mem_zeroed(1, sizeof(struct forks));
}

void forks_free(struct forks *forks)
{
    free(forks->leftovers.all);
    free(forks);
}

nodeset fork_unjudged(const struct volume *volume)
{
    return volume->forks->unjudged;
}

nodeset fork_pending(const struct volume *volume)
{
    return volume->forks->pending;
}

nodeset fork_certain(const struct volume *volume)
{
    return members_diverged(volume) & ~volume->forks->unjudged & ~volume->forks->pending;
}

nodeset fork_littered(const struct volume *volume)
{
    return volume->forks->littered;
}

nodeset fork_discarded(const struct volume *volume)
{
    const struct forks *forks = volume->forks;
    return forks->discarded && stamp_compare(forks->discarded_at, chain_head(volume)) == 0
               ? forks->discarded
               : 0;
}

const char *fork_newest_link(const struct volume *volume, unsigned index)
{
    return volume->forks->newest[index];
}

void fork_presume(struct volume *volume, unsigned index, bool certain, const char *reason)
{
    members_set_diverged(volume, index, reason);
    volume->forks->unjudged |= certain ? 0 : nodeset_of(index);
}

static bool is_strange(const struct volume *volume, struct stamp commit)
{
    return !chain_is_own_writer(volume, commit) &&
           lineage_kinship(chain_lineage(volume), commit) == KIN_STRANGER;
}

/* With so many gone over to a history that we did not see at first, a rival has taken over. */
static void notice_rival(struct volume *volume)
{
    const unsigned others = volume->scheme.code.n - nodeset_count(members_diverged(volume));
    struct errmsg refusal;

    if (!volume->started || members_are_overtaken(volume) ||
        others >= scheme_quorum(&volume->scheme))
        return;
    members_note_overtaken(volume);
    members_refusal(volume, &refusal);
    core_log(volume, LOG_ERR, "the volume is now read-only: %s", refusal.text);
}

void fork_forget(struct volume *volume, nodeset nodes)
{
    struct forks *forks = volume->forks;

    NODESET_EACH (i, nodes)
        members_set_diverged(volume, i, NULL);
    forks->unjudged &= ~nodes;
    forks->pending &= ~nodes;
    forks->littered &= ~nodes;
}

void fork_guard_against_blanks(struct volume *volume)
{
    const nodeset blank = volume->forks->blank & members_up(volume);
    const nodeset witnesses = members_up(volume) & ~blank & ~members_diverged(volume);

    if (blank && !scheme_rules_out_quorum(&volume->scheme, witnesses))
        chain_resume(volume);
}

void fork_compare(struct volume *volume, unsigned index, const struct listing *listing)
{
    struct forks *forks = volume->forks;
    const nodeset node = nodeset_of(index);
    const char *newest = NULL;
    bool littered = false;

    forks->blank = (forks->blank & ~node) | (listing_has_prefix(listing, NAME_COMMIT) ? 0 : node);
    if (volume->started && forks->blank & node)
        fork_guard_against_blanks(volume);
    for (size_t i = listing->count; i-- && !newest;) {
        const char *name = listing->files[i].name;
        struct stamp commit;
        if (!stamp_parse_name(NULL, NAME_COMMIT, name, &commit) || !is_strange(volume, commit))
            continue;
        if (stamps_have(&forks->leftovers, commit))
            littered = true;
        else if (stamp_parse_name(&volume->keyring, NAME_COMMIT, name, &commit))
            newest = name;
    }
    if (newest && members_diverged(volume) & node && strcmp(newest, forks->newest[index]) == 0)
        return;

    fork_forget(volume, node);
    forks->littered |= littered ? node : 0;
    if (newest) {
        memcpy(forks->newest[index], newest, NAME_SIZE);
        fork_presume(volume, index, false, "it has commits that are not this volume's");
    }
}

void fork_reconsider(struct volume *volume)
{
    volume->forks->unjudged |= volume->forks->pending;
    volume->forks->pending = 0;
}

/*
 * A link that is not the last of its commit holds no state, but the first still shows whether a
 * strange commit came before it.
 */
static enum offshoot judge_link(struct volume *volume, struct graph *graph, struct vertex *vertex)
{
    const struct vertex *first = vertex;

    while (!(first->link.flags & COMMIT_FILE_FIRST)) {
        struct vertex *earlier = graph_find(graph, first->link.parent);
        if (!earlier || graph_read(volume, graph, earlier) != 0)
            return OFFSHOOT_FORK;
        first = earlier;
    }
    if (!(vertex->link.flags & COMMIT_FILE_LAST))
        return is_strange(volume, first->link.parent) ? OFFSHOOT_FORK : OFFSHOOT_OUTBID;
    if (!graph_may_be_leftover(graph, vertex))
        return OFFSHOOT_FORK;
    return lineage_offshoot(chain_lineage(volume), vertex->stamp, first->link.parent);
}

/* `head` is the backend's newest strange link. */
static void describe(struct volume *volume, struct graph *graph, struct vertex *head,
                     struct errmsg *why)
{
    struct catalog *catalog = NULL;
    struct walk walk;

    while (graph_walk(volume, graph, head, &walk) == -EINPROGRESS &&
           graph_find(graph, head->link.parent))
        head = graph_find(graph, head->link.parent);
    free(walk.steps);
    if (graph_walk(volume, graph, head, &walk) == 0)
        catalog = graph_build(volume, graph, &walk);
    if (catalog)
        errmsg_write(why, "it holds another history, %s, which %s",
                     commit_file_id(head->entry.copies.name).text,
                     describe_difference(catalog, volume->catalog).text);
    else
        errmsg_write(why, "it holds part of another history, which cannot be loaded");
    catalog_free(catalog);
    free(walk.steps);
}

/*
 * Returns OFFSHOOT_OUTBID if all of its strange links are leftovers, and -1 if one is unreadable.
 */
static int judge_member(struct volume *volume, struct graph *graph, unsigned index,
                        struct vertex **newest)
{
    int verdict = OFFSHOOT_OUTBID;

    for (struct vertex *link = graph->all; link < graph->all + graph->count; link++) {
        if (!nodeset_has(link->listers, index) || !is_strange(volume, link->stamp))
            continue;
        *newest = *newest ? *newest : link;
        const int error = graph_read(volume, graph, link);
        if (error && error != -EBADMSG)
            return -1;
        const enum offshoot offshoot = error ? OFFSHOOT_FORK : judge_link(volume, graph, link);
        if (offshoot == OFFSHOOT_FORK)
            return OFFSHOOT_FORK;
        verdict = offshoot == OFFSHOOT_OPEN ? OFFSHOOT_OPEN : verdict;
    }
    return verdict;
}

static void dismiss(struct volume *volume, const struct graph *graph, unsigned index)
{
    for (const struct vertex *link = graph->all; link < graph->all + graph->count; link++) {
        if (nodeset_has(link->listers, index) && is_strange(volume, link->stamp) &&
            !stamps_have(&volume->forks->leftovers, link->stamp))
            stamps_add(&volume->forks->leftovers, link->stamp);
    }
    fork_forget(volume, nodeset_of(index));
    volume->forks->littered |= nodeset_of(index);
    space_note_garbage(volume);
}

static void judge(struct volume *volume, struct graph *graph, unsigned index, uint64_t tick)
{
    struct forks *forks = volume->forks;
    const nodeset node = nodeset_of(index);
    const size_t writers = chain_lineage(volume)->ends.count;
    struct vertex *newest = NULL;
    struct errmsg why;

    const int verdict = judge_member(volume, graph, index, &newest);
    if (verdict == OFFSHOOT_FORK)
        describe(volume, graph, newest, &why);
    /* It may have changed while we read. */
    if (!members_steady(volume, node & forks->unjudged, tick) ||
        writers != chain_lineage(volume)->ends.count ||
        (newest && strcmp(newest->entry.copies.name, forks->newest[index]) != 0 &&
         !stamps_have(&forks->leftovers, newest->stamp)))
        return;

    if (verdict < 0) {
        members_set_diverged(volume, index, graph->trouble.text);
    } else if (verdict == OFFSHOOT_OUTBID) {
        dismiss(volume, graph, index);
    } else if (verdict == OFFSHOOT_OPEN) {
        members_set_diverged(volume, index,
                             "it has a commit that the others lack, from a writer that was cut "
                             "short; it is left alone until the next commit");
        forks->unjudged &= ~node;
        forks->pending |= node;
    } else {
        members_set_diverged(volume, index, why.text);
        forks->unjudged &= ~node;
        core_log(volume, LOG_WARNING, "backend %u is left as it is: it holds another history, %s",
                 index, commit_file_id(forks->newest[index]).text);
    }
}

void fork_judge(struct volume *volume)
{
    struct forks *forks = volume->forks;

    if (!forks->unjudged)
        return;
    turn_take(volume, &forks->judging);
    struct listing *listings = mem_zeroed(NODES_MAX, sizeof *listings);
    const uint64_t tick = volume->tick;
    const nodeset listed = members_list(volume, members_diverged(volume), listings);
    struct graph graph;

    graph_open(volume, listings, listed, &graph);
    NODESET_EACH (index, listed & forks->unjudged)
        judge(volume, &graph, index, tick);
    notice_rival(volume);
    graph_close(&graph);
    listings_clear(listings, listed);
    free(listings);
    turn_give(volume, &forks->judging);
}

void fork_discard(struct volume *volume)
{
    struct forks *forks = volume->forks;
    struct listing *listings = mem_zeroed(NODES_MAX, sizeof *listings);
    struct graph graph;

    fork_judge(volume);
    nodeset listed = members_list(volume, members_diverged(volume), listings);
    const nodeset judged = listed & members_diverged(volume) & ~forks->unjudged;
    graph_open(volume, listings, judged, &graph);
    NODESET_EACH (index, judged)
        core_log(volume, LOG_CRIT, "discarding the fork on backend %u: %s", index,
                 members_at(volume, index)->fork.text);
    for (const struct vertex *link = graph.all; link < graph.all + graph.count; link++) {
        if (is_strange(volume, link->stamp))
            chain_give_up(volume, link->stamp);
    }
    fork_forget(volume, judged);
    forks->discarded = fork_discarded(volume) | judged;
    forks->discarded_at = chain_head(volume);
    if (judged) {
        chain_require_snapshot(volume); /* only a snapshot records the lineage */
        space_note_garbage(volume);
    }
    graph_close(&graph);
    listings_clear(listings, listed);
    free(listings);
}
