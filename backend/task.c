#include "backend/task.h"

#include "util/bytes.h"
#include "util/mem.h"

#include <errno.h>
#include <stdlib.h>

enum {
    FIXED_SIZE = 18,
    SEGMENT_SIZE = SEGMENT_ID_SIZE + 5,
    PART_SIZE = SEGMENT_SIZE + 8
};

static size_t entry_size(const struct task *task)
{
    return op_has_parts(task->op) ? PART_SIZE : SEGMENT_SIZE;
}

size_t task_weights_size(const struct task *task)
{
    size_t query = task->slots * task->alpha * task->rows;
    switch (task->op) {
    case OP_SCAN:
    case OP_SCAN_PARTS:
        return query;
    case OP_AUDIT:
    case OP_VERIFY:
        return query + task->rows * (task->symbol / TASK_FOLD);
    case OP_HELP:
        return task->alpha;
    default:
        return 0;
    }
}

size_t task_reply_size(const struct task *task)
{
    switch (task->op) {
    case OP_SCAN:
    case OP_SCAN_PARTS:
        return task->symbol * task->lanes * task->rows;
    case OP_READ_PARTS:
        return task->slots * task->alpha * task->symbol;
    case OP_AUDIT:
    case OP_VERIFY:
        return (size_t)task->rows * TASK_FOLD;
    case OP_HELP:
        return task->slots * task->symbol;
    default:
        return ceil_div(task->slots, 8);
    }
}

static size_t body_size(const struct task *task)
{
    return FIXED_SIZE + task->count * entry_size(task) + task_weights_size(task);
}

/* The factors are bounded before any product of them is formed. */
bool task_is_valid(const struct task *task)
{
    if (task->alpha < 1 || task->alpha > TASK_ALPHA_MAX || task->symbol < TASK_FOLD ||
        task->symbol > TASK_SYMBOL_MAX || task->symbol % TASK_FOLD || task->rows < 1 ||
        task->rows > TASK_ROWS_MAX || task->lanes < 1 || task->slots > TASK_SLOTS_MAX)
        return false;
    if (!op_is_scan(task->op) && task->lanes != 1)
        return false;
    for (size_t i = 0; i < task->count; i++) {
        struct share share = task_share(task, i);
        const uint64_t left_out = (uint64_t)task->segments[i].before + task->segments[i].after;
        if (left_out >= share.records || (left_out && !op_has_parts(task->op)) ||
            share_file_size(&share) > FILE_SIZE_MAX)
            return false;
    }
    return task->symbol * task->lanes * task->rows <= REPLY_SIZE_MAX &&
           task_reply_size(task) <= REPLY_SIZE_MAX && body_size(task) <= TASK_SIZE_MAX;
}

struct request task_request(const struct task *task, uint8_t **weights)
{
    struct blob *body = blob_new(body_size(task));
    uint8_t *at = body->bytes;

    put_number(&at, task->node, 1);
    put_number(&at, task->alpha, 1);
    put_number(&at, task->symbol, 4);
    put_number(&at, task->lanes, 4);
    put_number(&at, task->rows, 4);
    put_number(&at, task->count, 4);
    for (size_t i = 0; i < task->count; i++) {
        put_bytes(&at, task->segments[i].id, SEGMENT_ID_SIZE);
        put_number(&at, task->segments[i].records, 4);
        put_number(&at, task->segments[i].skip, 1);
        if (op_has_parts(task->op)) {
            put_number(&at, task->segments[i].before, 4);
            put_number(&at, task->segments[i].after, 4);
        }
    }
    *weights = at;
    return (struct request){.op = task->op, .body = body, .reply_size = task_reply_size(task)};
}

int task_decode(const struct request *request, struct task *task)
{
    if (!request->body)
        return -EBADMSG;
    struct reader reader = {request->body->bytes, request->body->size, false};

    *task = (struct task){.op = request->op};
    task->node = take_small(&reader, 1);
    task->alpha = take_small(&reader, 1);
    task->symbol = take_small(&reader, 4);
    task->lanes = take_small(&reader, 4);
    task->rows = take_small(&reader, 4);
    task->count = take_small(&reader, 4);
    if (reader.overrun || task->count > reader.left / entry_size(task))
        return -EBADMSG;

    struct task_segment *segments = mem_zeroed(task->count, sizeof *segments);
    for (size_t i = 0; i < task->count; i++) {
        take_bytes(&reader, segments[i].id, SEGMENT_ID_SIZE);
        segments[i].records = take_small(&reader, 4);
        segments[i].skip = take_small(&reader, 1);
        if (op_has_parts(task->op)) {
            segments[i].before = take_small(&reader, 4);
            segments[i].after = take_small(&reader, 4);
        }
        task->slots += task_segment_slots(&segments[i]);
    }
    task->segments = segments;
    task->weights = reader.at;
    if (!task_is_valid(task) || reader.left != task_weights_size(task)) {
        task_clear(task);
        return -EBADMSG;
    }
    return 0;
}

void task_clear(struct task *task)
{
    free((void *)task->segments);
    task->segments = NULL;
}

struct share task_share(const struct task *task, size_t segment)
{
    struct share share = {
        .node = task->node,
        .records = task->segments[segment].records,
        .stride = task->alpha * task->symbol,
    };
    memcpy(share.segment, task->segments[segment].id, SEGMENT_ID_SIZE);
    return share;
}
