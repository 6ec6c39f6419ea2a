#include "pir/scan_set.h"

#include <string.h>

struct task scan_set_task(const struct scan_set *scan, enum op op, unsigned node, unsigned lanes,
                          unsigned rows)
{
    return (struct task){
        .op = op == OP_SCAN && scan->in_parts ? OP_SCAN_PARTS : op,
        .node = node,
        .alpha = scan->scheme->code.alpha,
        .symbol = scan->scheme->symbol,
        .lanes = lanes,
        .rows = rows,
        .count = scan->count,
        .segments = scan->segments,
        .slots = scan->slots,
    };
}

void scan_set_mute(const struct scan_set *scan, uint8_t *weights, unsigned rows)
{
    const size_t per_slot = (size_t)scan->scheme->code.alpha * rows;
    for (size_t slot = 0; slot < scan->slots; slot++) {
        if (scan->muted[slot])
            memset(weights + slot * per_slot, 0, per_slot);
    }
}
