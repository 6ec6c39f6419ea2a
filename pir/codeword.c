#include "pir/codeword.h"

#include "codec/gf.h"
#include "codec/kernel.h"
#include "util/mem.h"

#include <stdlib.h>
#include <string.h>

/* An offset at which the values are no codeword, or `length`. */
static size_t find_conflict(const struct code *code, unsigned terms, nodeset nodes,
                            const uint8_t *const *values, size_t length)
{
    const nodeset basis = nodeset_take(nodes, terms);
    uint8_t *expected = mem_aligned(length);
    const uint8_t *in[NODES_MAX];
    uint8_t points[NODES_MAX];
    size_t conflict = length;

    unsigned i = 0;
    NODESET_EACH (node, basis) {
        in[i] = values[node];
        points[i++] = code->points[node];
    }
    NODESET_EACH (node, nodes & ~basis) {
        uint8_t weights[NODES_MAX];
        gf_lagrange(points, terms, code->points[node], weights, 1);
        kernel_run(&(struct kernel_job){length, terms, 1, weights, in, &expected, false});
        for (size_t at = 0; at < conflict; at++) {
            if (expected[at] != values[node][at])
                conflict = at;
        }
    }
    free(expected);
    return conflict;
}

/*
 * Berlekamp-Welch on one byte of each value: solves Q(x) = y * E(x) for a monic E of degree
 * `errors`. If fewer errors cannot explain the values, the roots of E are the wrong nodes.
 */
static nodeset locate_at(const struct code *code, unsigned terms, nodeset nodes,
                         const uint8_t *const *values, size_t offset, unsigned errors)
{
    const unsigned q_terms = terms + errors;
    const unsigned columns = q_terms + errors + 1;
    uint8_t matrix[NODES_MAX * (NODES_MAX + 1)];
    uint8_t locator[NODES_MAX] = {0};
    unsigned pivots[NODES_MAX];

    unsigned rows = 0;
    NODESET_EACH (node, nodes) {
        uint8_t *row = matrix + (size_t)columns * rows++;
        gf_powers(code->points[node], q_terms, row);
        for (unsigned j = 0; j <= errors; j++)
            row[q_terms + j] = gf_mul(values[node][offset], row[j]);
    }
    unsigned rank = gf_reduce(matrix, rows, columns, pivots);
    if (pivots[rank - 1] == columns - 1)
        return 0;
    for (unsigned i = 0; i < rank; i++) {
        if (pivots[i] >= q_terms)
            locator[pivots[i] - q_terms] = matrix[i * columns + columns - 1];
    }

    nodeset roots = 0;
    NODESET_EACH (node, nodes) {
        uint8_t value = 1;
        for (unsigned j = errors; j--;)
            value = gf_mul(value, code->points[node]) ^ locator[j];
        roots |= value ? 0 : nodeset_of(node);
    }
    return nodeset_count(roots) == errors ? roots : 0;
}

bool codeword_locate(const struct code *code, unsigned terms, nodeset nodes,
                     const uint8_t *const *values, size_t length, nodeset *wrong)
{
    const unsigned spare = nodeset_count(nodes) - terms;

    *wrong = 0;
    for (size_t at; (at = find_conflict(code, terms, nodes, values, length)) < length;) {
        nodeset found = 0;
        for (unsigned errors = 1; !found; errors++) {
            if (2 * (nodeset_count(*wrong) + errors) > spare)
                return false;
            found = locate_at(code, terms, nodes, values, at, errors);
        }
        *wrong |= found;
        nodes &= ~found;
    }
    return true;
}
