#include "fs/volume/history/graph.h"

#include "fs/volume/backends/member_calls.h"
#include "fs/volume/backends/members.h"
#include "fs/volume/store/segment.h"

#include <stdlib.h>
#include <sys/param.h>

enum {
    SMALL_LINK = 64 << 10 /* bytes, few enough to be read on the chance that they are needed */
};

static int newest_first(const void *a, const void *b)
{
    return stamp_compare(((const struct vertex *)b)->stamp, ((const struct vertex *)a)->stamp);
}

struct vertex *graph_find(const struct graph *graph, struct stamp stamp)
{
    const struct vertex key = {.stamp = stamp};
    return graph->count ? bsearch(&key, graph->all, graph->count, sizeof key, newest_first) : NULL;
}

static void add_listing(const struct volume *volume, struct graph *graph, unsigned node,
                        const struct listing *listing)
{
    const size_t sorted = graph->count;

    for (size_t i = 0; i < listing->count; i++) {
        const char *name = listing->files[i].name;
        struct vertex fresh = {.listers = nodeset_of(node),
                               .listed_size = MIN(listing->files[i].size, FILE_SIZE_MAX)};
        if (!stamp_parse_name(NULL, NAME_COMMIT, name, &fresh.stamp))
            continue;
        struct vertex *known = graph_find(&(struct graph){sorted, graph->all}, fresh.stamp);
        if (known && strcmp(known->entry.copies.name, name) == 0) {
            known->listers |= nodeset_of(node);
        } else if (!known && stamp_parse_name(&volume->keyring, NAME_COMMIT, name, &fresh.stamp)) {
            memcpy(fresh.entry.copies.name, name, NAME_SIZE);
            graph->all = mem_grow(graph->all, graph->count, sizeof fresh);
            graph->all[graph->count++] = fresh;
        } else {
            continue;
        }
        graph->with_links |= nodeset_of(node);
    }
    if (graph->count > sorted)
        qsort(graph->all, graph->count, sizeof *graph->all, newest_first);
    if (listing_has_prefix(listing, NAME_CLAIM))
        graph->with_claims |= nodeset_of(node);
}

void graph_open(const struct volume *volume, const struct listing listings[NODES_MAX],
                nodeset listed, struct graph *graph)
{
    *graph = (struct graph){0};
    NODESET_EACH (node, listed)
        add_listing(volume, graph, node, &listings[node]);
}

void graph_close(struct graph *graph)
{
    for (size_t i = 0; i < graph->count; i++)
        blob_drop(graph->all[i].plain);
    free(graph->all);
}

bool graph_may_be_leftover(const struct graph *graph, const struct vertex *vertex)
{
    nodeset disputed = graph->with_claims;

    for (const struct vertex *later = graph->all;
         stamp_count(later->stamp) > stamp_count(vertex->stamp); later++)
        disputed |= later->listers;
    return !(vertex->listers & ~disputed);
}

static bool take_file(const struct volume *volume, struct vertex *vertex, const struct blob *file)
{
    vertex->entry.stamp = vertex->stamp;
    vertex->plain = commit_file_decode(&volume->keyring, vertex->stamp, file, &vertex->link);
    if (vertex->plain)
        chain_link_measure(&vertex->entry, file);
    return vertex->plain;
}

static bool is_untried(const struct vertex *vertex)
{
    return !vertex->tried && !vertex->plain && !vertex->error;
}

/*
 * Each link names only its parent, so a walk alone would take a round trip for each. A small link
 * brings the older small ones. A large one brings those that lie in a row with it, as the parts of
 * a snapshot do. What fails here is read again when it is needed, and judged then.
 */
static void read_ahead(struct volume *volume, struct graph *graph, struct vertex *head)
{
    const unsigned node = nodeset_next(head->listers & members_up(volume), 0);
    struct members_call *calls = mem_zeroed(CHAIN_LINKS_AT_ONCE, sizeof *calls);
    struct vertex *asked[CHAIN_LINKS_AT_ONCE];
    const bool small = head->listed_size <= SMALL_LINK;
    uint64_t bytes = 0;
    size_t count = 0;

    for (struct vertex *vertex = head;
         node < NODES_MAX && vertex < graph->all + graph->count && count < CHAIN_LINKS_AT_ONCE;
         vertex++) {
        const bool alike = small == (vertex->listed_size <= SMALL_LINK);
        if (!small && (!alike || bytes + vertex->listed_size > CHAIN_BYTES_AT_ONCE))
            break;
        if (!alike || !is_untried(vertex) || !nodeset_has(vertex->listers, node))
            continue;
        vertex->tried = true;
        bytes += vertex->listed_size;
        calls[count].to = nodeset_of(node);
        calls[count].request = request_for(OP_GET, vertex->entry.copies.name, NULL);
        calls[count].request.reply_size = MAX(vertex->listed_size, SMALL_LINK);
        asked[count++] = vertex;
    }
    members_call_all(volume, calls, count);
    for (size_t i = 0; i < count; i++) {
        if (calls[i].done)
            take_file(volume, asked[i], batch_reply(calls[i].batch, node));
        batch_free(calls[i].batch);
    }
    free(calls);
}

/* Returns -EBADMSG for a copy that is wrong or gone. */
static int read_copy(struct volume *volume, struct graph *graph, struct vertex *vertex,
                     unsigned node)
{
    struct copies *copies = &vertex->entry.copies;
    const struct request request = request_for(OP_GET, copies->name, NULL);
    const uint64_t tick = volume->tick;
    struct batch *batch = NULL;
    int error = 0;

    if (members_call(volume, nodeset_of(node), &request, NULL, &batch)) {
        error = take_file(volume, vertex, batch_reply(batch, node)) ? 0 : -EBADMSG;
    } else {
        error = batch_members(batch) && batch_error(batch, node) ? batch_error(batch, node) : -EIO;
    }
    batch_free(batch);
    if (error)
        copies_note_failure(volume, copies, node, error, tick);
    if (!error || error == -EBADMSG || error == -ENOENT)
        return error ? -EBADMSG : 0;
    return errmsg_set(&graph->trouble, error, "cannot read %s on backend %u: %s", copies->name,
                      node, members_at(volume, node)->trouble.text);
}

int graph_read(struct volume *volume, struct graph *graph, struct vertex *vertex)
{
    int worst = -EBADMSG;

    if (vertex->plain || vertex->error)
        return vertex->error;
    NODESET_EACH (node, vertex->listers) {
        const int error = read_copy(volume, graph, vertex, node);
        if (!error)
            return 0;
        worst = error == -EBADMSG ? worst : error;
    }
    return vertex->error = worst;
}

/* Parents are older, so this ends. */
int graph_walk(struct volume *volume, struct graph *graph, struct vertex *head, struct walk *walk)
{
    const unsigned start = COMMIT_FILE_SNAPSHOT | COMMIT_FILE_FIRST;

    *walk = (struct walk){0};
    for (struct vertex *step = head; step; step = graph_find(graph, step->link.parent)) {
        if (is_untried(step))
            read_ahead(volume, graph, step);
        const int error = graph_read(volume, graph, step);
        if (error)
            return error;
        if (!(head->link.flags & COMMIT_FILE_LAST))
            return -EINPROGRESS;
        walk->steps = mem_grow(walk->steps, walk->count, sizeof(struct vertex *));
        walk->steps[walk->count++] = step;
        if ((step->link.flags & start) == start)
            return 0;
    }
    return -EBADMSG;
}

struct lineage walk_lineage(const struct vertex *head, const struct walk *walk)
{
    struct lineage lineage = {0};

    if (walk->count) {
        const struct commit_file *oldest = &walk->steps[walk->count - 1]->link;
        lineage_decode(oldest->lineage, oldest->lineage_size, &lineage);
        lineage_extend(&lineage, oldest->parent);
    }
    for (size_t i = walk->count; i--;)
        lineage_extend(&lineage, walk->steps[i]->stamp);
    lineage_extend(&lineage, head->stamp);
    return lineage;
}

struct stamp walk_parent(const struct walk *walk)
{
    for (size_t i = 0; i < walk->count; i++) {
        if (walk->steps[i]->link.flags & COMMIT_FILE_FIRST)
            return walk->steps[i]->link.parent;
    }
    return (struct stamp){0};
}

/* Joins the links of the commit that starts at step `*left` - 1, and moves past them. */
static struct blob *join_commit(const struct walk *walk, size_t *left)
{
    size_t last = *left - 1;
    size_t size = walk->steps[last]->link.size;

    while (!(walk->steps[last]->link.flags & COMMIT_FILE_LAST))
        size += walk->steps[--last]->link.size;
    struct blob *whole = blob_new(size);
    for (uint8_t *at = whole->bytes; *left > last;) {
        struct vertex *step = walk->steps[--*left];
        at = mempcpy(at, step->link.payload, step->link.size);
        /* A large catalog must not be in memory three times. A later walk reads the link again. */
        if (size > COMMIT_FILE_PAYLOAD_MAX) {
            blob_drop(step->plain);
            step->plain = NULL;
        }
    }
    return whole;
}

struct catalog *graph_build(struct volume *volume, struct graph *graph, const struct walk *walk)
{
    size_t left = walk->count;

    core_unlock(volume);
    struct blob *bytes = join_commit(walk, &left);
    struct catalog *catalog = catalog_load(bytes->bytes, bytes->size);
    bool sound = catalog != NULL;
    while (sound && left) {
        blob_drop(bytes);
        bytes = join_commit(walk, &left);
        sound = catalog_apply(catalog, bytes->bytes, bytes->size);
    }
    blob_drop(bytes);
    sound = sound && segments_make_sense(volume, catalog);
    core_lock(volume);

    if (sound)
        return catalog;
    catalog_free(catalog);
    walk->steps[left]->error = -EBADMSG;
    graph->malformed = true;
    return NULL;
}
