/* Finds the wrong entries in a Reed-Solomon codeword whose entries are vectors of bytes. */
#pragma once

#include "codec/code.h"

/*
 * values[i], for each i in `nodes`, should be one polynomial with `terms` terms evaluated at node
 * i's point. Sets `*wrong` to the nodes that disagree, possibly none. Returns false if there are
 * errors that cannot be pinned down, which takes two spare nodes for each. `length` is a multiple
 * of KERNEL_STEP.
 */
bool codeword_locate(const struct code *code, unsigned terms, nodeset nodes,
                     const uint8_t *const *values, size_t length, nodeset *wrong);
