#include "fs/volume/replay.h"

#include <stdlib.h>

struct step {
    struct link link;
    struct blob *plain;
    struct chain_link entry;
};

/* From a head back towards its snapshot. */
struct walk {
    const struct listing *listings;
    nodeset listed;
    size_t count;
    struct step *steps;
};

static nodeset listers(const struct walk *walk, const char *name)
{
    nodeset nodes = 0;
    NODESET_EACH (i, walk->listed)
        nodes |= listing_find(&walk->listings[i], name) ? nodeset_of(i) : 0;
    return nodes;
}

static bool take_step(struct volume *volume, struct walk *walk, struct stamp stamp)
{
    struct request request = request_for(OP_GET, "", NULL);
    struct step step = {0};
    nodeset spoilt = 0;

    stamp_name(&volume->keyring, NAME_COMMIT, stamp, request.name);
    const nodeset sources = listers(walk, request.name);
    for (unsigned i = 0; !step.plain && (i = nodeset_next(sources, i)) < NODES_MAX; i++) {
        struct batch *batch = NULL;
        if (members_call(volume, nodeset_of(i), &request, NULL, &batch))
            step.plain = link_decode(&volume->keyring, stamp, batch_reply(batch, i), &step.link);
        if (step.plain)
            step.entry = chain_link_new(&volume->keyring, stamp, batch_reply(batch, i));
        else
            spoilt |= nodeset_of(i);
        batch_free(batch);
    }
    if (!step.plain)
        return false;
    step.entry.copies.spoilt = spoilt & volume->up;
    walk->steps = mem_grow(walk->steps, walk->count, sizeof step);
    walk->steps[walk->count++] = step;
    return true;
}

static void forget_steps(struct walk *walk)
{
    for (size_t i = 0; i < walk->count; i++)
        blob_drop(walk->steps[i].plain);
    free(walk->steps);
    walk->steps = NULL;
    walk->count = 0;
}

/* -EINPROGRESS if `head` is in the middle of a commit. Parents are older, so this ends. */
static int walk_back(struct volume *volume, struct walk *walk, struct stamp head)
{
    const unsigned start = LINK_SNAPSHOT | LINK_FIRST;

    forget_steps(walk);
    for (struct stamp stamp = head; take_step(volume, walk, stamp);) {
        const struct link *link = &walk->steps[walk->count - 1].link;
        if (!(walk->steps[0].link.flags & LINK_LAST))
            return -EINPROGRESS;
        if ((link->flags & start) == start)
            return 0;
        stamp = link->parent;
    }
    return -EBADMSG;
}

/* Joins the links of the commit that starts at step `*left` - 1, and moves past them. */
static struct blob *join_commit(struct walk *walk, size_t *left)
{
    size_t last = *left - 1;
    size_t size = walk->steps[last].link.size;

    while (!(walk->steps[last].link.flags & LINK_LAST))
        size += walk->steps[--last].link.size;
    struct blob *whole = blob_new(size);
    for (uint8_t *at = whole->bytes; *left > last;) {
        struct step *step = &walk->steps[--*left];
        at = mempcpy(at, step->link.payload, step->link.size);
        blob_drop(step->plain);
        step->plain = NULL;
    }
    return whole;
}

static struct catalog *build(struct walk *walk)
{
    size_t left = walk->count;
    struct blob *bytes = join_commit(walk, &left);
    struct catalog *catalog = catalog_load(bytes->bytes, bytes->size);

    while (catalog && left) {
        blob_drop(bytes);
        bytes = join_commit(walk, &left);
        if (!catalog_apply(catalog, bytes->bytes, bytes->size)) {
            catalog_free(catalog);
            catalog = NULL;
        }
    }
    blob_drop(bytes);
    return catalog;
}

static void adopt_chain(struct chain *chain, const struct walk *walk)
{
    for (size_t i = walk->count; i--;) {
        const struct step *step = &walk->steps[i];
        chain->links = mem_grow(chain->links, chain->count, sizeof *chain->links);
        chain->links[chain->count++] = step->entry;
        *(step->link.flags & LINK_SNAPSHOT ? &chain->snapshot_bytes : &chain->change_bytes) +=
            step->entry.copies.size;
    }
}

/* Names sort as their stamps do. Finds the newest link before `name`, and puts it there. */
static bool next_older(const struct volume *volume, const struct walk *walk, char name[NAME_SIZE],
                       struct stamp *stamp)
{
    const char *best = "";
    NODESET_EACH (node, walk->listed) {
        const struct listing *listing = &walk->listings[node];
        for (size_t i = listing->count; i-- && strcmp(listing->files[i].name, best) > 0;) {
            struct stamp found;
            if (strcmp(listing->files[i].name, name) < 0 &&
                stamp_parse_name(&volume->keyring, NAME_COMMIT, listing->files[i].name, &found)) {
                best = listing->files[i].name;
                *stamp = found;
            }
        }
    }
    memmove(name, best, strlen(best) + 1);
    return *best;
}

static int refuse_rollback(const struct volume *volume, bool unreadable, struct why *why)
{
    why_write(why,
              "%s. To go on from the older state and give up what came after it, run the "
              "command again with --accept-rollback",
              unreadable ? "the newest commit is damaged on every backend that has it"
                         : "the backends are older than the last commit seen here: they were "
                           "rolled back, or those with newer data are missing");
    members_explain(volume, why);
    return -ESTALE;
}

int replay_newest(struct volume *volume, const struct listing listings[NODES_MAX],
                  bool *rolled_back, struct why *why)
{
    struct walk walk = {listings, volume->up, 0, NULL};
    const unsigned absent = volume->scheme.code.n - nodeset_count(walk.listed);
    char name[NAME_SIZE] = "~";
    struct stamp head = {0};
    bool unreadable = false;
    int error = -EBADMSG;

    while (error && next_older(volume, &walk, name, &head)) {
        if (!volume->chain.horizon.ballot) {
            volume->chain.horizon = head;
            volume->chain.short_of_horizon = walk.listed & ~listers(&walk, name);
        }
        error = walk_back(volume, &walk, head);
        unreadable |= error == -EBADMSG && nodeset_count(listers(&walk, name)) + absent >=
                                               scheme_quorum(&volume->scheme);
    }
    *rolled_back = !error && (unreadable || stamp_compare(head, volume->folder->seen) < 0);
    if (error) {
        why_write(why,
                  "no backend has a readable commit, so the list of files is lost; bring back a "
                  "missing backend, or restore one from a backup");
        members_explain(volume, why);
    } else if (*rolled_back && !volume->options.accept_rollback) {
        error = refuse_rollback(volume, unreadable, why);
    } else {
        adopt_chain(&volume->chain, &walk);
        volume->catalog = build(&walk);
        if (!volume->catalog || !segments_load(volume))
            error = why_set(why, -EBADMSG,
                            "the catalog is authentic but makes no sense to this "
                            "mpirfs; keep the backends as they are, and report it");
    }
    forget_steps(&walk);
    return error;
}

struct catalog *replay_head(struct volume *volume)
{
    struct listing *listings = mem_zeroed(NODES_MAX, sizeof *listings);
    struct walk walk = {listings, members_list(volume, volume->up, listings), 0, NULL};
    struct catalog *catalog =
        walk_back(volume, &walk, chain_head(volume)) == 0 ? build(&walk) : NULL;

    forget_steps(&walk);
    listings_clear(listings, walk.listed);
    free(listings);
    return catalog;
}
