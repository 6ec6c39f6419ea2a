/*
 * The body of a request that computes over shares. It lists segments, whose records are numbered
 * in that order as slots, and then gives weights:
 *
 *   OP_SCAN   a weight for each slot, each of its alpha symbols and each row, in that nesting
 *   OP_AUDIT  the same, then for each row a weight for each TASK_FOLD bytes of a symbol
 *   OP_SCRUB  none
 *   OP_HELP   alpha
 *
 * OP_SCAN_PARTS is OP_SCAN, and OP_READ_PARTS has no weights. These two may leave out records at
 * both ends of a segment, and may list one more than once.
 */
#pragma once

#include "backend/share.h"

enum {
    TASK_FOLD = 256,
    TASK_ALPHA_MAX = 64,
    TASK_SYMBOL_MAX = 64 << 10,
    TASK_ROWS_MAX = 8192,
    TASK_SLOTS_MAX = 1 << 28,
};

struct task_segment {
    uint8_t id[SEGMENT_ID_SIZE];
    uint32_t records;
    bool skip;              /* keeps its slots but is not read, because some backend lacks it */
    uint32_t before, after; /* records that are left out at its start and end, and get no slots */
};

static inline uint32_t task_segment_slots(const struct task_segment *segment)
{
    return segment->records - segment->before - segment->after;
}

struct task {
    enum op op;
    unsigned node, alpha;
    size_t symbol;
    unsigned lanes, rows; /* 1 where they do not apply */
    size_t count;
    const struct task_segment *segments;
    size_t slots;           /* the sum of the segments' */
    const uint8_t *weights; /* once decoded */
};

size_t task_weights_size(const struct task *task);
size_t task_reply_size(const struct task *task);

/* Whether the task and its reply are within the limits. */
bool task_is_valid(const struct task *task);

/* A request with a new body, in which the caller then fills `*weights`. */
struct request task_request(const struct task *task, uint8_t **weights);

/* `task` points into the request. After success, release it with task_clear. */
int task_decode(const struct request *request, struct task *task);
void task_clear(struct task *task);

struct share task_share(const struct task *task, size_t segment);
