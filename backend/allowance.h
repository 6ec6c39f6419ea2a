/*
 * How long a backend may spend on one request while it shows signs of life. A node's heartbeat is
 * only its own word, so without a limit it could hold up a write or a repair for ever.
 */
#pragma once

#include "backend/request.h"

/* The longest timeout at which no sum here overflows. */
#define ALLOWANCE_TIMEOUT_MAX ((int64_t)1 << 36)

/* Counts of timeouts. Zero is no limit. */
struct allowance {
    _Alignas(8) uint32_t whole; /* from the start of the request */
    uint32_t idle;              /* from the last byte that was no heartbeat */
};

/* A directory's signs of life are our own observations, so only a `remote` node has every limit. */
struct allowance allowance_for(const struct request *request, bool remote);

/* When the allowance runs out, or CLOCK_NEVER. */
int64_t allowance_end(struct allowance allowance, int64_t started, int64_t moved, int64_t timeout);
