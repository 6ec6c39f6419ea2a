/* One round: a query to every live node, and the records that their answers add up to. */
#pragma once

#include "pir/ladder.h"
#include "pir/scan_set.h"

#define ROUND_EMPTY SIZE_MAX

struct round;

/* Bytes that really moved. */
struct round_cost {
    uint64_t query, answer, scanned;
};

/*
 * Whether there are enough nodes for queries, and the messages stay within the protocol's limits.
 */
bool round_is_possible(const struct scan_set *scan, struct shape shape);

/*
 * Draws fresh masks, sends the queries no earlier than `departure`, and waits for the answers.
 * slots[lane * places + place] is an unmuted slot of that lane, or ROUND_EMPTY if it has none; an
 * empty place decodes to zeros. The scheme must outlive the round; the scope need not.
 */
struct round *round_run(const struct scan_set *scan, struct shape shape, const size_t *slots,
                        int64_t departure);
void round_free(struct round *round);

/* The nodes that gave no answer, and the batch that says why. If any, nothing can be decoded. */
nodeset round_failed(const struct round *round);
const struct batch *round_batch(const struct round *round);
struct round_cost round_cost(const struct round *round);

/*
 * Removes the noise from a lane's answers and decodes a record into each of records[0..places).
 * Nothing is verified here. Lanes may be decoded in parallel.
 */
void round_decode(const struct round *round, unsigned lane, uint8_t *const *records);

/*
 * Given a lane's true records, learnt later, names the nodes whose answers were wrong, if it can.
 */
nodeset round_blame(const struct round *round, unsigned lane, const uint8_t *const *records);
