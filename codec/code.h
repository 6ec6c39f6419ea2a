/*
 * Product-matrix codes (Rashmi, Shah and Kumar). A record's `length` symbols fill an r x alpha
 * message matrix M, and node i stores row i of Psi * M, where Psi is Vandermonde. Reed-Solomon is
 * the case alpha = 1.
 *
 * A symbol is `symbol` bytes, a multiple of KERNEL_STEP. A record is its symbols back to back, and
 * so is a node's share of one.
 */
#pragma once

#include "codec/nodeset.h"

#include <stddef.h>

enum {
    CODE_LENGTH_MAX = 256,
    CODE_EMPTY_CELL = -1
};

/* These values are stored in headers. */
enum code_kind {
    CODE_MSR = 1,
    CODE_MBR = 2,
    CODE_RS = 3
};

struct code {
    enum code_kind kind;
    unsigned n, k, r, alpha, length;
    uint8_t points[NODES_MAX]; /* row i of Psi is the powers of points[i] */
};

/* Returns NULL, or a static sentence on why no such code exists. */
const char *code_init(struct code *code, enum code_kind kind, unsigned n, unsigned k, unsigned r);

/* The r that goes with k: the only choice for MSR and RS, the cheapest for MBR. */
unsigned code_natural_r(enum code_kind kind, unsigned k);

const char *code_name(enum code_kind kind);
bool code_parse_name(const char *name, enum code_kind *kind);

/* Which of the record's symbols stands in a cell of M, or CODE_EMPTY_CELL. */
int code_cell(const struct code *code, unsigned row, unsigned column);

/* Writes the share of each node i in `nodes` to shares[i]. */
void code_encode(const struct code *code, size_t symbol, const uint8_t *record, nodeset nodes,
                 uint8_t *const *shares);

/* The alpha weights with which a helper combines its share into one symbol for node `lost`. */
void code_helper_weights(const struct code *code, unsigned lost, uint8_t *weights);

/* The r x alpha kernel weights that turn the symbols of r helpers, ascending, into the share. */
void code_repair_weights(const struct code *code, unsigned lost, nodeset helpers, uint8_t *weights);
