#include "pir/scan_set.h"

#include <string.h>

struct task scope_task(const struct scope *scope, enum op op, unsigned node, unsigned lanes,
                       unsigned rows)
{
    return (struct task){
        .op = op,
        .node = node,
        .alpha = scope->scheme->code.alpha,
        .symbol = scope->scheme->symbol,
        .lanes = lanes,
        .rows = rows,
        .count = scope->count,
        .segments = scope->segments,
        .slots = scope->slots,
    };
}

void scope_mute(const struct scope *scope, uint8_t *weights, unsigned rows)
{
    const size_t per_slot = (size_t)scope->scheme->code.alpha * rows;
    for (size_t slot = 0; slot < scope->slots; slot++) {
        if (scope->muted[slot])
            memset(weights + slot * per_slot, 0, per_slot);
    }
}
