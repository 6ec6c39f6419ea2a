#include "codec/code.h"

#include "codec/gf.h"
#include "codec/kernel.h"

#include <string.h>
#include <sys/param.h>

static const char *const names[] = {[CODE_MSR] = "msr", [CODE_MBR] = "mbr", [CODE_RS] = "rs"};

const char *code_name(enum code_kind kind)
{
    return kind >= CODE_MSR && kind <= CODE_RS ? names[kind] : "unknown";
}

bool code_parse_name(const char *name, enum code_kind *kind)
{
    for (enum code_kind known = CODE_MSR; known <= CODE_RS; known++) {
        if (strcasecmp(name, names[known]) == 0) {
            *kind = known;
            return true;
        }
    }
    return false;
}

unsigned code_natural_r(enum code_kind kind, unsigned k)
{
    return kind == CODE_MSR ? 2 * k - 2 : k;
}

/* MSR decodes only if x^alpha differs between the nodes, so points that repeat it are skipped. */
static bool choose_points(struct code *code)
{
    bool taken[256] = {false};
    unsigned count = 0;
    for (unsigned x = 1; x < 256 && count < code->n; x++) {
        uint8_t powers[NODES_MAX + 1];
        gf_powers((uint8_t)x, code->alpha + 1, powers);
        unsigned lambda = code->kind == CODE_MSR ? powers[code->alpha] : x;
        if (!taken[lambda])
            code->points[count++] = (uint8_t)x;
        taken[lambda] = true;
    }
    return count == code->n;
}

const char *code_init(struct code *code, enum code_kind kind, unsigned n, unsigned k, unsigned r)
{
    *code = (struct code){.kind = kind, .n = n, .k = k, .r = r};
    if (n < 2 || n > NODES_MAX)
        return "n must be from 2 to 64";
    if (k < 1 || k >= n)
        return "k must be at least 1 and less than n";
    if (kind == CODE_MSR && k < 2)
        return "msr needs k of at least 2 (for plain copies, use rs with k = 1)";
    if (kind == CODE_MBR && r < k)
        return "mbr needs r of at least k";
    if (kind != CODE_MBR && r != code_natural_r(kind, k))
        return kind == CODE_MSR ? "msr needs r = 2k - 2" : "rs needs r = k";
    if (r >= n)
        return "n must be greater than r, the number of helpers in a repair";

    switch (kind) {
    case CODE_MSR:
        code->alpha = k - 1;
        code->length = k * (k - 1);
        break;
    case CODE_MBR:
        code->alpha = r;
        code->length = k * (2 * r - k + 1) / 2;
        break;
    case CODE_RS:
        code->alpha = 1;
        code->length = k;
        break;
    default:
        return "the code must be msr, mbr or rs";
    }
    if (code->length > CODE_LENGTH_MAX)
        return "a record would have more than 256 symbols, so k or r must be smaller";
    if (!choose_points(code))
        return "GF(2^8) has too few usable points for this k, so n must be smaller";
    return NULL;
}

/* Cells of a symmetric matrix are numbered along the rows of its upper triangle. */
static unsigned symmetric_cell(unsigned size, unsigned row, unsigned column)
{
    unsigned i = MIN(row, column);
    return i * (2 * size - i + 1) / 2 + MAX(row, column) - i;
}

int code_cell(const struct code *code, unsigned row, unsigned column)
{
    const unsigned k = code->k;
    const unsigned alpha = code->alpha;

    if (code->kind == CODE_RS)
        return (int)row;
    if (code->kind == CODE_MSR) /* M = [S1; S2] */
        return (int)(row / alpha * code->length / 2 + symmetric_cell(alpha, row % alpha, column));

    /* M = [S1 S2; S2' 0] */
    unsigned near = MIN(row, column);
    unsigned far = MAX(row, column);
    if (far < k)
        return (int)symmetric_cell(k, row, column);
    if (near >= k)
        return CODE_EMPTY_CELL;
    return (int)(k * (k + 1) / 2 + near * (code->r - k) + far - k);
}

void code_encode(const struct code *code, size_t symbol, const uint8_t *record, nodeset nodes,
                 uint8_t *const *shares)
{
    const unsigned outputs = nodeset_count(nodes);
    uint8_t weights[NODES_MAX * NODES_MAX];
    const uint8_t *in[NODES_MAX];
    uint8_t *out[NODES_MAX];

    unsigned o = 0;
    NODESET_EACH (node, nodes) {
        uint8_t psi[NODES_MAX];
        gf_powers(code->points[node], code->r, psi);
        for (unsigned row = 0; row < code->r; row++)
            weights[row * outputs + o] = psi[row];
        out[o++] = shares[node];
    }
    for (unsigned column = 0; outputs && column < code->alpha; column++) {
        unsigned inputs = 0; /* empty cells come last in their column */
        for (; inputs < code->r && code_cell(code, inputs, column) != CODE_EMPTY_CELL; inputs++)
            in[inputs] = record + (size_t)code_cell(code, inputs, column) * symbol;
        kernel_run(&(struct kernel_job){symbol, inputs, outputs, weights, in, out, false});
        for (o = 0; o < outputs; o++)
            out[o] += symbol;
    }
}

void code_helper_weights(const struct code *code, unsigned lost, uint8_t *weights)
{
    gf_powers(code->points[lost], code->alpha, weights);
}

/*
 * The helpers send Psi_helpers * M * phi, so inverting their rows of Psi gives v = M * phi. As the
 * blocks of M are symmetric, v is the lost share itself for MBR, and the share is
 * v[0..alpha) + x^alpha * v[alpha..r) for MSR. For RS, v is the record, to be encoded again.
 */
void code_repair_weights(const struct code *code, unsigned lost, nodeset helpers, uint8_t *weights)
{
    const unsigned r = code->r;
    uint8_t rows[NODES_MAX * NODES_MAX];
    uint8_t inverse[NODES_MAX * NODES_MAX];
    uint8_t psi[NODES_MAX];

    size_t row = 0;
    NODESET_EACH (node, helpers)
        gf_powers(code->points[node], r, rows + r * row++);
    gf_invert_matrix(rows, inverse, (int)r); /* Vandermonde on distinct points: never singular */
    gf_powers(code->points[lost], r, psi);

    /* In all three cases, symbol c of the share sums psi[j - c] * v[j] over j = c mod alpha. */
    memset(weights, 0, (size_t)r * code->alpha);
    for (unsigned h = 0; h < r; h++) {
        for (unsigned j = 0; j < r; j++) {
            unsigned c = j % code->alpha;
            weights[h * code->alpha + c] ^= gf_mul(psi[j - c], inverse[j * r + h]);
        }
    }
}
