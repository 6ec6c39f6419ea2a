/* Random records, encoded into share files in real directories, with a scope that covers them. */
#pragma once

#include "pir/round.h"

/* Sits between a node and its directory. */
struct cluster_tap {
    struct driver driver;
    struct driver *directory;
    unsigned calls;
    struct request last; /* holds its body */
    bool lying;          /* spoils the last byte of every reply */
};

struct cluster {
    struct scheme scheme;
    struct scan_set scan;
    char *root, *paths[NODES_MAX];
    struct cluster_tap taps[NODES_MAX];
    uint8_t *records;
};

/* Segment i has records[i] records; a zero ends the list. */
struct cluster *cluster_new(struct scheme_wish wish, size_t symbol, const uint32_t *records);
void cluster_free(struct cluster *cluster);

const uint8_t *cluster_record(const struct cluster *cluster, size_t slot);

/* Writes a node's file of a segment again, from the records as they now are. */
void cluster_store(const struct cluster *cluster, unsigned node, size_t segment);

/* A random unmuted slot for each place of a shape, or ROUND_EMPTY. The caller frees them. */
size_t *cluster_pick(const struct cluster *cluster, struct shape shape);

/* Whether a round decodes to just these slots' records. */
bool cluster_decodes(const struct cluster *cluster, const struct round *round, struct shape shape,
                     const size_t *slots);
