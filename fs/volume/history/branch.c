#include "fs/volume/history/branch.h"

#include "fs/volume/backends/members.h"
#include "fs/volume/format/folder_notes.h"

#include <stdlib.h>

static bool includes(const struct branch *branch, struct stamp commit)
{
    return lineage_kinship(&branch->lineage, commit) == KIN_ANCESTOR;
}

static bool was_seen(const struct volume *volume, const struct branch *branch)
{
    return volume->folder->seen.ballot && includes(branch, volume->folder->seen);
}

static bool is_unproven(const struct volume *volume, const struct graph *graph, struct stamp commit,
                        nodeset holders)
{
    return scheme_rules_out_quorum(&volume->scheme, graph->with_links & ~holders) &&
           !stamp_includes(volume->folder->seen, commit);
}

/* Whether its own data may be whole, if the backends that are absent have it too. */
static bool may_be_whole(const struct volume *volume, const struct graph *graph,
                         const struct branch *branch)
{
    const struct code *code = &volume->scheme.code;
    return code->n - nodeset_count(graph->with_links & ~branch->holders) >= code->k;
}

/*
 * One commit beyond the others, by a writer that never finished, is later removed without asking
 * (fork.h). So it is not passed over while absent backends could bring its holders to k, nor if the
 * others are too few to write without them.
 */
static bool may_prove_durable(const struct volume *volume, const struct graph *graph,
                              const struct branch *branch)
{
    const struct vertex *parent = graph_find(graph, branch->parent);

    return !branch->error && parent && parent->listers & ~branch->holders &&
           !(branch->holders & ~graph->with_claims) &&
           (may_be_whole(volume, graph, branch) ||
            !members_are_quorum(volume, graph->with_links & ~branch->holders));
}

/*
 * To build on a state that fewer than k backends have would give up good files for ones that cannot
 * be read. With k, a folder that remembers nothing can only go by ancestry.
 */
static void weigh(const struct volume *volume, const struct graph *graph, const char *notes,
                  struct branch *branch)
{
    const struct stamp head = branch->head->stamp;
    const struct stamp seen = volume->folder->seen;

    if (!is_unproven(volume, graph, head, branch->holders) ||
        may_prove_durable(volume, graph, branch))
        return;
    const bool suspect = seen.ballot && !stamp_includes(head, seen);
    branch->doubtful = nodeset_count(branch->holders) < volume->scheme.code.k ||
                       (suspect && branch->error) ||
                       folder_notes_find(notes, NOTE_FORK, branch->head->entry.copies.name);
    branch->disputed = suspect && !branch->doubtful && was_seen(volume, branch);
}

/* Whether a link needs a branch of its own. Adds the holders of its descendants to `*holders`. */
static bool stands_out(const struct volume *volume, const struct graph *graph,
                       const struct branches *branches, struct stamp commit, nodeset *holders)
{
    bool below_doubtful = false;

    for (const struct branch *b = branches->all; b < branches->all + branches->count; b++) {
        if (!includes(b, commit))
            continue;
        if (!b->error && !b->doubtful && !b->disputed)
            return false;
        below_doubtful |= !b->error;
        *holders |= b->holders;
    }
    return !below_doubtful || !is_unproven(volume, graph, commit, *holders);
}

void branches_find(struct volume *volume, struct graph *graph, struct branches *branches)
{
    char *notes = folder_notes_load(volume->folder);

    *branches = (struct branches){0};
    for (struct vertex *head = graph->all; head < graph->all + graph->count; head++) {
        struct branch branch = {.head = head, .holders = head->listers};
        struct walk walk;

        if (!stands_out(volume, graph, branches, head->stamp, &branch.holders))
            continue;
        branch.error = graph_walk(volume, graph, head, &walk);
        if (branch.error != -EINPROGRESS) {
            branch.lineage = walk_lineage(head, &walk);
            lineage_resume(&branch.lineage, volume->folder->resumed);
            branch.parent = walk_parent(&walk);
            weigh(volume, graph, notes, &branch);
            branches->all = mem_grow(branches->all, branches->count, sizeof branch);
            branches->all[branches->count++] = branch;
        }
        free(walk.steps);
    }
    free(notes);
}

void branches_clear(struct branches *branches)
{
    for (size_t i = 0; i < branches->count; i++)
        lineage_clear(&branches->all[i].lineage);
    free(branches->all);
    *branches = (struct branches){0};
}

/* What speaks for one contender against the others. A higher value outweighs a lower. */
enum {
    BY_QUORUM = 1,
    BY_FOLDER = 2
};

static bool is_shared(const struct branches *branches, const struct branch *branch,
                      struct stamp commit)
{
    for (const struct branch *b = branches->all; b < branches->all + branches->count; b++) {
        if (b != branch && b->contends && includes(b, commit))
            return true;
    }
    return false;
}

/* A backend counts if it has any commit that is this branch's alone, for it may lack the newest. */
static unsigned support(const struct volume *volume, const struct graph *graph,
                        const struct branches *branches, const struct branch *branch)
{
    nodeset voters = branch->holders;

    for (const struct vertex *v = graph->all; v < graph->all + graph->count; v++) {
        if (v->listers & ~voters && includes(branch, v->stamp) &&
            !is_shared(branches, branch, v->stamp))
            voters |= v->listers;
    }
    return (was_seen(volume, branch) ? BY_FOLDER : 0) |
           (nodeset_count(voters) >= scheme_quorum(&volume->scheme) ? BY_QUORUM : 0);
}

/*
 * For when the folder's last commit is gone. With k backends its own files can be read. An earlier
 * state by that commit's writer counts on any number, since a rollback would give it up too, and
 * its files may be whole on backends that are absent or a commit behind.
 */
static bool is_worth_a_choice(const struct volume *volume, const struct branch *branch)
{
    return nodeset_count(branch->holders) >= volume->scheme.code.k ||
           stamp_includes(volume->folder->seen, branch->head->stamp);
}

/*
 * Whether `branch` is no rival to `other`, which may descend from it, or has put it aside. That is
 * only the word of `other`, which could be a copy written to elsewhere, so support can overrule it.
 */
static bool yields(const struct volume *volume, const struct graph *graph,
                   const struct branch *branch, unsigned own_support, const struct branch *other,
                   unsigned other_support)
{
    const struct stamp commit = branch->head->stamp;

    switch (lineage_kinship(&other->lineage, commit)) {
    case KIN_ANCESTOR:
        return !other->disputed;
    case KIN_UNKNOWN:
        if (nodeset_count(branch->holders) >= volume->scheme.code.k)
            return other_support && !(own_support & ~other_support);
        if (own_support && may_be_whole(volume, graph, branch))
            return !(own_support & ~other_support);
        return other_support || !own_support;
    case KIN_GIVEN_UP:
        return other_support >= own_support;
    default: /* a copy that was made under a mount has that mount's claim, and so outbids it too */
        return other_support >= own_support &&
               (branch_reaches_seen(volume, other) || !is_worth_a_choice(volume, branch)) &&
               (other_support || nodeset_count(branch->holders) < volume->scheme.code.k) &&
               graph_may_be_leftover(graph, branch->head) &&
               lineage_offshoot(&other->lineage, commit, branch->parent) == OFFSHOOT_OUTBID;
    }
}

/* Doubtful branches contend only for lack of any other that holds what the folder saw. */
static void admit(const struct volume *volume, struct branches *branches)
{
    struct branch *const end = branches->all + branches->count;
    bool any = false;
    bool any_seen = false;

    for (struct branch *b = branches->all; b < end; b++) {
        b->contends = !b->error && !b->doubtful;
        any |= b->contends;
        any_seen |= b->contends && was_seen(volume, b);
    }
    for (struct branch *b = branches->all; b < end; b++)
        b->contends |= !b->error && (!any || (!any_seen && was_seen(volume, b)));
}

static void drop_yielding(const struct volume *volume, const struct graph *graph,
                          struct branches *branches, const unsigned *supports)
{
    for (size_t i = branches->count; i--;) {
        struct branch *branch = &branches->all[i];
        for (size_t j = 0; branch->contends && j < branches->count; j++) {
            if (j != i && branches->all[j].contends &&
                yields(volume, graph, branch, supports[i], &branches->all[j], supports[j]))
                branch->contends = false;
        }
    }
}

/* The one contender that has every kind of support that any has. */
static struct branch *find_favourite(struct branches *branches, const unsigned *supports)
{
    struct branch *favourite = NULL;
    unsigned all = 0;

    for (size_t i = 0; i < branches->count; i++)
        all |= branches->all[i].contends ? supports[i] : 0;
    for (size_t i = 0; i < branches->count; i++) {
        if (!branches->all[i].contends || supports[i] != all)
            continue;
        if (favourite)
            return NULL;
        favourite = &branches->all[i];
    }
    return favourite;
}

static bool has_worthy_rival(const struct volume *volume, const struct branches *branches,
                             const struct branch *chosen)
{
    for (const struct branch *b = branches->all; b < branches->all + branches->count; b++) {
        if (b != chosen && b->contends && is_worth_a_choice(volume, b))
            return true;
    }
    return false;
}

struct branch *branches_choose(const struct volume *volume, const struct graph *graph,
                               struct branches *branches)
{
    unsigned *supports = mem_zeroed(branches->count, sizeof *supports);

    admit(volume, branches);
    for (size_t i = 0; i < branches->count; i++) {
        if (branches->all[i].contends)
            supports[i] = support(volume, graph, branches, &branches->all[i]);
    }
    drop_yielding(volume, graph, branches, supports);

    struct branch *chosen = find_favourite(branches, supports);
    for (const struct branch *b = branches->all; chosen && b < branches->all + branches->count; b++)
        chosen = b != chosen && b->contends && b->disputed && includes(b, chosen->head->stamp)
                     ? NULL
                     : chosen;
    /* With the folder's last commit gone, a quorum proves little: it may be a restored copy. */
    if (chosen && !branch_reaches_seen(volume, chosen) &&
        has_worthy_rival(volume, branches, chosen))
        chosen = NULL;
    for (size_t i = 0; chosen && i < branches->count; i++)
        branches->all[i].contends = &branches->all[i] == chosen;
    free(supports);
    return chosen;
}

bool branches_lack_seen(const struct volume *volume, const struct branches *branches)
{
    for (const struct branch *b = branches->all; b < branches->all + branches->count; b++) {
        if (b->contends && branch_reaches_seen(volume, b))
            return false;
    }
    return true;
}

bool branch_is_ahead(const struct branch *other, const struct branch *chosen)
{
    return other->error && !other->doubtful &&
           lineage_kinship(&chosen->lineage, other->head->stamp) == KIN_STRANGER &&
           lineage_kinship(&other->lineage, chosen->head->stamp) != KIN_STRANGER;
}

bool branch_reaches_seen(const struct volume *volume, const struct branch *branch)
{
    return !volume->folder->seen.ballot || was_seen(volume, branch) ||
           lineage_kinship(&branch->lineage, volume->folder->seen) == KIN_UNKNOWN;
}
