/*
 * A node's answer on one core, beside a plain read of the same mapped bytes and ISA-L.
 *
 *   bench-scan [MIB [REPEATS]]
 *
 * Prints medians as "name value": GB/s of share (of records, for encode and decode), or
 * microseconds. "peer-" lines call ISA-L directly; the others go through scan_answer.
 * The contenders take turns, so that other load on the machine hits them alike.
 */
/* wraps: kernel_run */
#include "backend/scan.h"
#include "codec/gf.h"
#include "codec/kernel.h"
#include "tests/support/cluster.h"
#include "tests/support/dice.h"
#include "tests/support/sandbox.h"
#include "util/mem.h"
#include "util/path.h"

#include <isa-l/gf_vect_mul.h>
#include <isa-l/raid.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define SYMBOL ((size_t)16 << 10)
#define STRIDE (ALPHA * SYMBOL)

enum {
    ALPHA = 2,
    RECORDS = 256, /* in a segment */
    ROWS_MAX = 32,
    GROUP_MAX = 16, /* symbols in one of ISA-L's dot products */
    FIGURES_MAX = 64,
    REPEATS_MAX = 99
};

static struct {
    char name[48];
    double values[REPEATS_MAX];
    size_t count;
} figures[FIGURES_MAX];

static const struct kernel *kernel;
static struct driver driver;
static struct scan_source source = {&driver, .threads = 1};
static struct task task = {OP_SCAN, 0, ALPHA, SYMBOL};
static const uint8_t **shares; /* by slot */
static uint8_t *answer, *expected;

void __wrap_kernel_run(const struct kernel_job *job)
{
    kernel->run(job);
}

static void require(bool condition, const char *what)
{
    if (!condition) {
        fprintf(stderr, "bench-scan: %s failed\n", what);
        exit(1);
    }
}

static double seconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static void note(const char *name, double value)
{
    size_t i = 0;
    while (figures[i].count && strcmp(figures[i].name, name) != 0)
        i++;
    snprintf(figures[i].name, sizeof figures[i].name, "%s", name);
    figures[i].values[figures[i].count++] = value;
}

/* Reads whole cache lines, as wide as the CPU can. */
#ifdef __x86_64__
__attribute__((target_clones("avx512f", "avx2", "default")))
#endif
static uint64_t
read_plainly(void)
{
    typedef uint64_t line __attribute__((vector_size(64)));
    line sum = {0};
    uint64_t total = 0;

    for (size_t slot = 0; slot < task.slots; slot++) {
        const line *lines = (const line *)shares[slot];
        for (size_t i = 0; i < STRIDE / sizeof *lines; i += 4)
            sum ^= lines[i] ^ lines[i + 1] ^ lines[i + 2] ^ lines[i + 3];
    }
    for (size_t i = 0; i < sizeof sum / sizeof total; i++)
        total ^= sum[i];
    return total;
}

static void scan(void)
{
    require(scan_answer(&source, &task, answer) == 0, "a scan");
}

/* ISA-L's tables for `count` symbols of one lane from `slot` on, copied and not computed. */
static void expand(size_t slot, size_t first, size_t count, uint8_t *tables, uint8_t **in)
{
    static uint8_t all[256][32];
    for (unsigned weight = all[255][1] ? 256 : 0; weight < 256; weight++)
        gf_vect_mul_init((uint8_t)weight, all[weight]);

    for (size_t i = 0; i < count; i++) {
        const size_t at = slot + (first + i) / ALPHA * task.lanes;
        const size_t column = (first + i) % ALPHA;
        in[i] = (uint8_t *)shares[at] + column * SYMBOL;
        for (size_t row = 0; row < task.rows; row++)
            memcpy(tables + (row * count + i) * 32,
                   all[task.weights[(at * ALPHA + column) * task.rows + row]], 32);
    }
}

/* Either adds one symbol at a time, or forms a dot product of `group` and adds that. */
static void scan_with_isal(size_t group)
{
    static uint8_t tables[ROWS_MAX * GROUP_MAX * 32];
    static _Alignas(64) uint8_t products[ROWS_MAX][SYMBOL];
    const size_t block = (size_t)GROUP_MAX / ALPHA * task.lanes;
    uint8_t *in[GROUP_MAX];
    uint8_t *out[ROWS_MAX];

    memset(answer, 0, task_reply_size(&task));
    for (size_t turn = 0; turn < task.slots / block * task.lanes; turn++) {
        const size_t lane = turn % task.lanes;
        uint8_t *sums = answer + lane * task.rows * SYMBOL;
        for (size_t row = 0; row < task.rows; row++)
            out[row] = group > 1 ? products[row] : sums + row * SYMBOL;
        for (size_t first = 0; first < GROUP_MAX; first += group) {
            expand(turn / task.lanes * block + lane, first, group, tables, in);
            if (group == 1) {
                ec_encode_data_update(SYMBOL, 1, (int)task.rows, 0, tables, in[0], out);
                continue;
            }
            ec_encode_data(SYMBOL, (int)group, (int)task.rows, tables, in, out);
            for (size_t row = 0; row < task.rows; row++) {
                void *terms[] = {products[row], sums + row * SYMBOL, sums + row * SYMBOL};
                xor_gen(3, SYMBOL, terms);
            }
        }
    }
}

static double rate_since(double start)
{
    return (double)(task.slots * STRIDE) / 1e9 / (seconds() - start);
}

static void note_answer(const char *contender, double rate)
{
    char name[sizeof figures[0].name];
    snprintf(name, sizeof name, "scan.d%u.lanes%u.%s", task.rows, task.lanes, contender);
    require(memcmp(answer, expected, task_reply_size(&task)) == 0, name);
    note(name, rate);
}

static void compare(unsigned lanes, unsigned rows)
{
    static const size_t groups[] = {1, GROUP_MAX / 2, GROUP_MAX};
    static const char *const names[] = {"peer-isal-update", "peer-isal-dot8", "peer-isal-dot16"};

    task.lanes = lanes;
    task.rows = rows;
    for (size_t i = 0; i < COUNT_OF(groups); i++) {
        const double start = seconds();
        scan_with_isal(groups[i]);
        const double rate = rate_since(start);
        if (i == 0)
            memcpy(expected, answer, task_reply_size(&task));
        note_answer(names[i], rate);
    }
    for (const struct kernel *const *k = kernel_list; k[1]; k++) { /* all but the reference */
        if (!(*k)->supported())
            continue;
        kernel = *k;
        const double start = seconds();
        scan();
        note_answer(kernel->name, rate_since(start));
    }
    kernel = kernel_chosen();
}

static void time_first_scan(void)
{
    struct share_map *warm = source.share_map;
    source.share_map = share_map_new(&driver);
    const double start = seconds();
    scan();
    note_answer("unmapped", rate_since(start));
    share_map_free(source.share_map);
    source.share_map = warm;
}

/* The client's side, with the default code and a volume too small for its scan to count. */
static void time_client(const struct cluster *cluster)
{
    const struct scheme *scheme = &cluster->scheme;
    const struct shape shapes[] = {{4, 2}, {256, 2}};
    const double bytes = (double)(shape_size(shapes[1]) * scheme_record_size(scheme));
    uint8_t *out[NODES_MAX];

    for (size_t i = 0; i < scheme->code.n; i++)
        out[i] = answer + i * scheme_record_size(scheme);
    for (size_t i = 0; i < COUNT_OF(shapes); i++) {
        size_t *slots = cluster_pick(cluster, shapes[i]);
        round_free(round_run(&cluster->scan, shapes[i], slots, 0)); /* warms the heap */
        double start = seconds();
        struct round *round = round_run(&cluster->scan, shapes[i], slots, 0);
        note(i ? "round.lanes256.us" : "round.lanes4.us", (seconds() - start) * 1e6);
        require(cluster_decodes(cluster, round, shapes[i], slots), "a round");
        start = seconds();
        for (unsigned lane = 0; i && lane < shapes[i].lanes; lane++)
            round_decode(round, lane, out);
        if (i)
            note("decode", bytes / 1e9 / (seconds() - start));
        round_free(round);
        free(slots);
    }
    const double start = seconds();
    for (size_t i = 0; i < shape_size(shapes[1]); i++)
        code_encode(&scheme->code, SYMBOL, cluster_record(cluster, i % cluster->scan.slots),
                    cluster->scan.live, out);
    note("encode", bytes / 1e9 / (seconds() - start));
}

/* The mappings in `items` are those that the scan uses. */
static void write_shares(const char *root, struct task_segment *segments,
                         struct share_map_item *items)
{
    uint8_t *file = mem_aligned(FILE_SIZE_MAX);
    for (size_t i = 0; i < task.count; i++) {
        char name[NAME_SIZE];
        segments[i].records = RECORDS;
        dice_fill(segments[i].id, SEGMENT_ID_SIZE);
        const struct share share = task_share(&task, i);
        share_name(share.segment, name);
        dice_fill(file, share_file_size(&share));
        sandbox_write(root, name, file, share_file_size(&share));
        require(share_map_take(source.share_map, source.directory, &share, &items[i]) == 0,
                "mapping");
        for (size_t record = 0; record < RECORDS; record++)
            shares[i * RECORDS + record] = items[i].bytes + record * STRIDE;
    }
    free(file);
    require(syncfs(source.directory) == 0, "syncing");
}

static int compare_values(const void *a, const void *b)
{
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static void measure(size_t repeats)
{
    struct cluster *cluster = cluster_new((struct scheme_wish){0}, SYMBOL, (uint32_t[]){8, 0});
    const uint64_t sum = read_plainly();

    while (repeats--) {
        const double start = seconds();
        require(read_plainly() == sum, "a plain read");
        note("read", rate_since(start));
        compare(4, 2);
        time_first_scan();
        compare(512, 2);
        compare(4, 8);
        compare(4, ROWS_MAX);
        time_client(cluster);
    }
    cluster_free(cluster);
    for (size_t i = 0; figures[i].count; i++) {
        qsort(figures[i].values, figures[i].count, sizeof(double), compare_values);
        printf("%s %.2f\n", figures[i].name, figures[i].values[figures[i].count / 2]);
    }
}

int main(int argc, char **argv)
{
    const size_t mebibytes = argc > 1 ? strtoul(argv[1], NULL, 10) : 1024;
    const size_t repeats = argc > 2 ? strtoul(argv[2], NULL, 10) : 7;
    if (!mebibytes || mebibytes % 128 || repeats < 1 || repeats > REPEATS_MAX) {
        fputs("usage: bench-scan [MIB, a multiple of 128 [REPEATS, 1 to 99]]\n", stderr);
        return 2;
    }
    kernel = kernel_chosen();
    for (const struct kernel *const *k = kernel_list; *k; k++) {
        if ((*k)->supported())
            (*k)->prepare();
    }

    char *root = sandbox_new();
    task.slots = (mebibytes << 20) / STRIDE;
    task.count = task.slots / RECORDS;
    struct task_segment *segments = mem_zeroed(task.count, sizeof *segments);
    struct share_map_item *items = mem_zeroed(task.count, sizeof *items);
    uint8_t *weights = mem_aligned(task.slots * ALPHA * ROWS_MAX);
    dice_fill(weights, task.slots * ALPHA * ROWS_MAX);
    task.segments = segments;
    task.weights = weights;
    shares = mem_zeroed(task.slots, sizeof *shares);
    answer = mem_aligned(REPLY_SIZE_MAX);
    expected = mem_aligned(REPLY_SIZE_MAX);
    source.share_map = share_map_new(&driver);
    source.directory = path_open_directory(root, 0);

    write_shares(root, segments, items);
    measure(repeats);
    for (size_t i = 0; i < task.count; i++)
        share_map_return(&items[i]);
    free(items);
    sandbox_free(root);
    return 0;
}
