/* Recovers records from the shares of one set of k nodes. */
#pragma once

#include "codec/code.h"

struct decoder;

/* `nodes` has exactly k members. */
struct decoder *decoder_new(const struct code *code, nodeset nodes);
void decoder_free(struct decoder *decoder);

/* shares[i] is node i's share. Any number of threads may run one decoder at once. */
void decoder_run(const struct decoder *decoder, size_t symbol, const uint8_t *const *shares,
                 uint8_t *record);
