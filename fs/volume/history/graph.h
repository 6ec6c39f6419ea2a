/*
 * Every link that some listings show, whichever history it belongs to. Links are downloaded when
 * they are first needed. A graph belongs to the thread that made it. Those that take a volume wait.
 */
#pragma once

#include "fs/volume/catalog/catalog.h"
#include "fs/volume/format/commit_file.h"
#include "fs/volume/history/chain.h"

struct vertex {
    struct stamp stamp;
    nodeset listers;
    uint64_t listed_size; /* by the first of them */
    bool tried;           /* in reading ahead, which gets one try */
    /*
     * -EBADMSG if every copy is wrong, or the catalog in it is. Any other error says only that no
     * copy could be read (safety rule 5).
     */
    int error;
    struct commit_file link; /* once it is read */
    struct blob *plain;      /* which `link` points into */
    struct chain_link entry; /* its name from the start, and the rest once it is read */
};

struct graph {
    size_t count;
    struct vertex *all;              /* newest first */
    nodeset with_links, with_claims; /* the backends that have any */
    bool malformed;                  /* some commit is authentic, but makes no sense */
    struct errmsg trouble;           /* about the last link that could not be read */
};

/* From a head back towards its snapshot. */
struct walk {
    size_t count;
    struct vertex **steps; /* the caller frees it */
};

void graph_open(const struct volume *volume, const struct listing listings[NODES_MAX],
                nodeset listed, struct graph *graph);
void graph_close(struct graph *graph);

/* NULL if no backend lists it. */
struct vertex *graph_find(const struct graph *graph, struct stamp stamp);

/*
 * A writer that ends in good order takes its claim away. So this is whether the vertex may be from
 * one that did not: wherever it lies there is a claim, or a commit of a writer who took over.
 */
bool graph_may_be_leftover(const struct graph *graph, const struct vertex *vertex);

/* Returns the vertex's error. */
int graph_read(struct volume *volume, struct graph *graph, struct vertex *vertex);

/*
 * Reads the links that the state at `head` is made of. -EINPROGRESS if that is in the middle of a
 * commit; otherwise the error of the link that the walk ends before.
 */
int graph_walk(struct volume *volume, struct graph *graph, struct vertex *head, struct walk *walk);

/*
 * As much of the ancestry of `head` as its walk shows, even one that failed. Clear it afterwards.
 */
struct lineage walk_lineage(const struct vertex *head, const struct walk *walk);

/* The commit that the walk's newest was built on. Zero if it did not get that far. */
struct stamp walk_parent(const struct walk *walk);

/*
 * The state of a whole walk. NULL if a commit makes no sense, whose last link then gets an error.
 */
struct catalog *graph_build(struct volume *volume, struct graph *graph, const struct walk *walk);
