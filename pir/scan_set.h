/* What a round or an audit covers: the nodes that take part, and the slots that they scan. */
#pragma once

#include "backend/node.h"
#include "backend/task.h"
#include "pir/scheme.h"

struct scan_set {
    const struct scheme *scheme;
    nodeset live;
    struct node *nodes[NODES_MAX];
    int64_t timeout;
    size_t count, slots;
    struct task_segment *segments;
    bool in_parts; /* it is a slice: the segments may leave out records */
    /*
     * For each slot: whether it is damaged or absent on some live node. Its weights are then zero
     * at every node, so that it spoils no answer. This follows from the damage alone.
     */
    bool *muted;
};

/* The task for one node. */
struct task scan_set_task(const struct scan_set *scan, enum op op, unsigned node, unsigned lanes,
                          unsigned rows);

/* Zeroes the weights of the muted slots in a query with `rows` rows. */
void scan_set_mute(const struct scan_set *scan, uint8_t *weights, unsigned rows);
