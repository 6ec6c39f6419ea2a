#include "fs/volume/describe.h"
#include "fs/volume/graph.h"

#include <stdlib.h>
#include <syslog.h>

static bool is_strange(const struct volume *volume, struct stamp commit)
{
    const bool ours =
        volume->claim.ballot && stamp_writer(commit) == (uint32_t)volume->claim.ballot;
    return !ours && lineage_kinship(&volume->chain.lineage, commit) == KIN_STRANGER;
}

/* With so many gone over to a history that we did not see at first, a rival has taken over. */
static void notice_rival(struct volume *volume)
{
    const unsigned others = volume->scheme.code.n - nodeset_count(volume->forks.diverged);
    struct why refusal;

    if (!volume->started || volume->claim.lost || others >= scheme_quorum(&volume->scheme))
        return;
    volume->claim.lost = true;
    state_refusal(volume, &refusal);
    state_log(volume, LOG_ERR, "the volume is now read-only: %s", refusal.text);
}

void fork_forget(struct volume *volume, nodeset nodes)
{
    struct forks *forks = &volume->forks;

    forks->diverged &= ~nodes;
    forks->unjudged &= ~nodes;
    forks->pending &= ~nodes;
    forks->littered &= ~nodes;
}

void fork_compare(struct volume *volume, unsigned index, const struct listing *listing)
{
    struct forks *forks = &volume->forks;
    struct member *member = &volume->members[index];
    const nodeset node = nodeset_of(index);
    const char *newest = NULL;
    bool littered = false;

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
    if (newest && forks->diverged & node && strcmp(newest, member->strange_link) == 0)
        return;

    fork_forget(volume, node);
    forks->littered |= littered ? node : 0;
    if (newest) {
        memcpy(member->strange_link, newest, NAME_SIZE);
        why_write(&member->fork, "it has commits that are not this volume's");
        forks->diverged |= node;
        forks->unjudged |= node;
        volume->claim.held &= ~node;
    }
}

void fork_reconsider(struct volume *volume)
{
    volume->forks.unjudged |= volume->forks.pending;
    volume->forks.pending = 0;
}

/*
 * A link that is not the last of its commit holds no state, but the first still shows whether a
 * strange commit came before it.
 */
static enum offshoot judge_link(struct volume *volume, struct graph *graph, struct vertex *vertex)
{
    const struct vertex *first = vertex;

    while (!(first->link.flags & LINK_FIRST)) {
        struct vertex *earlier = graph_find(graph, first->link.parent);
        if (!earlier || graph_read(volume, graph, earlier) != 0)
            return OFFSHOOT_FORK;
        first = earlier;
    }
    if (!(vertex->link.flags & LINK_LAST))
        return is_strange(volume, first->link.parent) ? OFFSHOOT_FORK : OFFSHOOT_OUTBID;
    if (!graph_may_be_leftover(graph, vertex))
        return OFFSHOOT_FORK;
    return lineage_offshoot(&volume->chain.lineage, vertex->stamp, first->link.parent);
}

/* `head` is the backend's newest strange link. */
static void describe(struct volume *volume, struct graph *graph, struct vertex *head,
                     struct why *why)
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
        why_write(why, "it holds another history, %s, which %s",
                  link_id(head->entry.copies.name).text,
                  describe_difference(catalog, volume->catalog).text);
    else
        why_write(why, "it holds part of another history, which cannot be loaded");
    catalog_free(catalog);
    free(walk.steps);
}

/* Returns OFFSHOOT_OUTBID if all of its strange links are leftovers, and -1 if one is unreadable.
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
            !stamps_have(&volume->forks.leftovers, link->stamp))
            stamps_add(&volume->forks.leftovers, link->stamp);
    }
    fork_forget(volume, nodeset_of(index));
    volume->forks.littered |= nodeset_of(index);
    volume->commit.garbage = true;
}

static void judge(struct volume *volume, struct graph *graph, unsigned index, uint64_t tick)
{
    struct forks *forks = &volume->forks;
    struct member *member = &volume->members[index];
    const nodeset node = nodeset_of(index);
    const size_t writers = volume->chain.lineage.ends.count;
    struct vertex *newest = NULL;
    struct why why;

    const int verdict = judge_member(volume, graph, index, &newest);
    if (verdict == OFFSHOOT_FORK)
        describe(volume, graph, newest, &why);
    /* It may have changed while we read. */
    if (!members_steady(volume, node & forks->unjudged, tick) ||
        writers != volume->chain.lineage.ends.count ||
        (newest && strcmp(newest->entry.copies.name, member->strange_link) != 0 &&
         !stamps_have(&forks->leftovers, newest->stamp)))
        return;

    if (verdict < 0) {
        member->fork = graph->trouble;
    } else if (verdict == OFFSHOOT_OUTBID) {
        dismiss(volume, graph, index);
    } else if (verdict == OFFSHOOT_OPEN) {
        why_write(&member->fork, "it has a commit that the others lack, from a writer that was cut "
                                 "short; it is left alone until the next commit");
        forks->unjudged &= ~node;
        forks->pending |= node;
    } else {
        member->fork = why;
        forks->unjudged &= ~node;
        state_log(volume, LOG_WARNING, "backend %u is left as it is: it holds another history, %s",
                  index, link_id(member->strange_link).text);
    }
}

void fork_judge(struct volume *volume)
{
    struct forks *forks = &volume->forks;

    if (!forks->unjudged)
        return;
    turn_take(volume, &forks->judging);
    struct listing *listings = mem_zeroed(NODES_MAX, sizeof *listings);
    const uint64_t tick = volume->tick;
    const nodeset listed = members_list(volume, forks->diverged, listings);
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
    struct forks *forks = &volume->forks;
    struct listing *listings = mem_zeroed(NODES_MAX, sizeof *listings);
    struct graph graph;

    fork_judge(volume);
    nodeset listed = members_list(volume, forks->diverged, listings);
    const nodeset judged = listed & forks->diverged & ~forks->unjudged;
    graph_open(volume, listings, judged, &graph);
    NODESET_EACH (index, judged)
        state_log(volume, LOG_CRIT, "discarding the fork on backend %u: %s", index,
                  volume->members[index].fork.text);
    for (const struct vertex *link = graph.all; link < graph.all + graph.count; link++) {
        if (is_strange(volume, link->stamp))
            lineage_give_up(&volume->chain.lineage, link->stamp);
    }
    fork_forget(volume, judged);
    volume->commit.snapshot_needed |= judged != 0; /* only a snapshot records the lineage */
    volume->commit.garbage |= judged != 0;
    graph_close(&graph);
    listings_clear(listings, listed);
    free(listings);
}
