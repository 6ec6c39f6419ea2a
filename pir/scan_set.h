/* What a round or an audit covers: the nodes that take part, and the slots that they scan. */
#pragma once

#include "backend/node.h"
#include "backend/task.h"
#include "pir/scheme.h"

struct scope {
    const struct scheme *scheme;
    nodeset live;
    struct node *nodes[NODES_MAX];
    int64_t timeout;
    size_t count, slots;
    struct task_segment *segments;
    /*
     * For each slot: whether it is damaged or absent on some live node. Its weights are then zero
     * at every node, so that it spoils no answer. This follows from the damage alone.
     */
    bool *muted;
};

/* The task for one node. */
struct task scope_task(const struct scope *scope, enum op op, unsigned node, unsigned lanes,
                       unsigned rows);

/* Zeroes the weights of the muted slots in a query with `rows` rows. */
void scope_mute(const struct scope *scope, uint8_t *weights, unsigned rows);
