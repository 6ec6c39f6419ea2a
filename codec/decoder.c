#include "codec/decoder.h"

#include "codec/gf.h"
#include "codec/kernel.h"
#include "util/mem.h"

#include <assert.h>
#include <stdlib.h>

struct decoder {
    unsigned length;
    struct {
        unsigned node, column;
    } sources[CODE_LENGTH_MAX]; /* independent symbols; for MBR, not all that the nodes hold */
    uint8_t weights[];
};

/*
 * G has a column for each stored symbol, holding its coefficients in the record's symbols. Reducing
 * [G | I] picks independent columns as pivots and leaves the inverse of those columns on the right.
 */
struct decoder *decoder_new(const struct code *code, nodeset nodes)
{
    const unsigned length = code->length;
    const unsigned stored = code->k * code->alpha;
    const size_t width = stored + length;
    uint8_t *matrix = mem_zeroed(length, width);
    unsigned members[NODES_MAX];
    unsigned pivots[CODE_LENGTH_MAX];

    unsigned count = 0;
    NODESET_EACH (node, nodes) {
        uint8_t psi[NODES_MAX];
        gf_powers(code->points[node], code->r, psi);
        for (unsigned column = 0; column < code->alpha; column++) {
            for (unsigned row = 0; row < code->r; row++) {
                int cell = code_cell(code, row, column);
                if (cell != CODE_EMPTY_CELL)
                    matrix[(size_t)cell * width + (size_t)count * code->alpha + column] ^= psi[row];
            }
        }
        members[count++] = node;
    }
    for (unsigned i = 0; i < length; i++)
        matrix[i * width + stored + i] = 1;
    gf_reduce(matrix, length, (unsigned)width, pivots);

    struct decoder *decoder = mem_zeroed(1, sizeof *decoder + (size_t)length * length);
    decoder->length = length;
    for (unsigned i = 0; i < length; i++) {
        assert(pivots[i] < count * code->alpha); /* any k nodes decode */
        decoder->sources[i].node = members[pivots[i] / code->alpha];
        decoder->sources[i].column = pivots[i] % code->alpha;
        for (unsigned o = 0; o < length; o++)
            decoder->weights[i * length + o] = matrix[i * width + stored + o];
    }
    free(matrix);
    return decoder;
}

void decoder_free(struct decoder *decoder)
{
    free(decoder);
}

void decoder_run(const struct decoder *decoder, size_t symbol, const uint8_t *const *shares,
                 uint8_t *record)
{
    const unsigned length = decoder->length;
    const uint8_t *in[CODE_LENGTH_MAX];
    uint8_t *out[CODE_LENGTH_MAX];

    for (unsigned i = 0; i < length; i++) {
        in[i] = shares[decoder->sources[i].node] + decoder->sources[i].column * symbol;
        out[i] = record + i * symbol;
    }
    kernel_run(&(struct kernel_job){symbol, length, length, decoder->weights, in, out, false});
}
