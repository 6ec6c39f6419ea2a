/*
 * Privacy as a property: a script of accesses runs on one set of files, and again on sets of the
 * same lengths that lie elsewhere. The backends must be asked just the same, but for the masks.
 *
 * SOAK=N tries N times as many volumes, more scripts on each, and the edges of the whole default
 * ladder. SEED=N starts at that seed. An argument names the tests to run.
 */
/* wraps: clock_now clock_sleep_until cond_wait_until pthread_cond_wait pthread_cond_broadcast */
/* wraps: reader_start core_spawn volume_close directory_new cache_receive fsync */
#include "codec/gf.h"
#include "fs/volume/files/file.h"
#include "fs/volume/read/rungs.h"
#include "fs/volume/store/cache.h"
#include "tests/support/baton.h"
#include "tests/support/client.h"
#include "tests/support/dice.h"
#include "tests/support/script.h"
#include "tests/support/unit.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

enum {
    MIB = 1 << 20,
    SETTLING = 2000, /* by when all that was queued has left or expired */
    TICK = 250,
    MARKS = 4,
    EDGES_MAX = 128
};

struct trial {
    struct twins *twins;
    struct volume_options options;
    struct conduct conduct;
    struct script script; /* each reader has the next seed */
    unsigned readers;
};

static const struct scheme_wish default_code;
static const struct scheme_wish light_code = {CODE_RS, 4, 2}; /* the quickest to scan */

static unsigned soak;
static uint64_t first_seed = 1;

/* Unless NULL, the files of the set that is being read. */
static struct blob *kept_apart;

void __real_cache_receive(struct volume *volume, struct segment *segment, uint32_t record,
                          struct arrival *arrival, struct blob *files);

/*
 * A round for one file may bring a neighbour too, which is a listed leak. The property is for equal
 * cache hits, so here a round counts as having been for every file of the set.
 */
void __wrap_cache_receive(struct volume *volume, struct segment *segment, uint32_t record,
                          struct arrival *arrival, struct blob *files)
{
    __real_cache_receive(volume, segment, record, arrival,
                         files && kept_apart ? kept_apart : files);
}

int __wrap_fsync(int fd)
{
    return 0;
}

static struct trial plain_trial(struct twins *twins, uint64_t seed, enum access access)
{
    return (struct trial){twins, VOLUME_OPTIONS_DEFAULT,
                          .script = {twins, 0, seed, 1, access, access}, .readers = 1};
}

/* The report, and in `*end` the time that it covers, which is at least what it was. */
static char *observe(const struct trial *trial, unsigned set, int64_t *end)
{
    struct twins *twins = trial->twins;
    struct script scripts[TWINS_FILES_MAX];

    if (twins->files > 1)
        kept_apart = blob_copy(twins->inos[set], twins->files * sizeof(uint64_t));
    twins_open(twins, &trial->options, trial->conduct);
    for (unsigned i = 0; i < trial->readers; i++) {
        scripts[i] = trial->script;
        scripts[i].set = set;
        scripts[i].seed += i;
        baton_add(script_run, &scripts[i]);
    }
    baton_finish();
    *end = MAX(*end, baton_now() + (trial->options.cover ? 0 : SETTLING));
    baton_run_until(*end);
    char *report = twins_close(twins);
    if (trial->script.last == ACCESS_OVERWRITE)
        twins_restore(twins);
    blobs_drop(&kept_apart, 1);
    return report;
}

static void assert_same(const struct trial *trial, const char *one, const char *other)
{
    size_t line = 0;

    if (strcmp(one, other) == 0)
        return;
    for (size_t i = 0; one[i] == other[i]; i++)
        line = one[i] == '\n' ? i : line;
    fail_msg(
        "script %llu on %u files, the first of %llu bytes: one set gave%.300s\n\nand another%.300s",
        (unsigned long long)trial->script.seed, trial->twins->files,
        (unsigned long long)trial->twins->sizes[0], one + line, other + line);
}

/* Returns how many requests of a kind backend 0 got. */
static size_t assert_alike(const struct trial *trial, const char *kind)
{
    char *first = observe(trial, 0, &(int64_t){0});

    for (unsigned set = 1; set < TWINS_SETS; set++) {
        char *other = observe(trial, set, &(int64_t){0});
        assert_same(trial, first, other);
        free(other);
    }
    const size_t count = witness_count(first, kind);
    free(first);
    return count;
}

static bool can_be_told_apart(const struct trial *trial, unsigned set, unsigned other_set)
{
    char *one = observe(trial, set, &(int64_t){0});
    char *other = observe(trial, other_set, &(int64_t){0});
    const bool differ = strcmp(one, other) != 0;

    free(other);
    free(one);
    return differ;
}

static int descending(const void *a, const void *b)
{
    const uint64_t x = *(const uint64_t *)a;
    const uint64_t y = *(const uint64_t *)b;
    return (x < y) - (x > y);
}

/* The file sizes at which a rung, a read-ahead window or the cache is just full. */
static size_t list_edges(struct twins *twins, const struct volume_options *options,
                         uint64_t edges[EDGES_MAX])
{
    struct ladder ladder;
    size_t count = 0;
    size_t kept = 1;

    twins_open(twins, options, (struct conduct){0});
    rungs_make(twins->volume, twins->scheme.code.n, 0, 0, &ladder);
    for (size_t i = 0; i < ladder.count; i++)
        edges[count++] = ladder_bytes(&ladder, ladder_room(&ladder, ladder.rungs[i]));
    edges[count++] = ladder_bytes(&ladder, cache_capacity(twins->volume));
    edges[count++] = SCHEME_SMALL_FILE;
    for (unsigned step = 2; step <= 4; step += 2, count++)
        edges[count] = edges[count - 1] + file_stride(twins->volume, step);
    free(twins_close(twins));

    qsort(edges, count, sizeof *edges, descending);
    for (size_t i = 1; i < count; i++) {
        if (edges[i] != edges[kept - 1])
            edges[kept++] = edges[i];
    }
    return kept;
}

/* One pass over a file needs no more than two windows, so it may be far larger than the cache. */
static void try_edges(struct scheme_wish code, size_t cache, size_t min_round, uint64_t largest)
{
    struct twins twins = {code, 1, {largest}, .cuts = min_round ? 4 : 0, .seams = !min_round};
    uint64_t edges[EDGES_MAX];
    uint64_t sizes[EDGES_MAX * 4];
    size_t count = 0;

    dice_seed(first_seed);
    twins_create(&twins);
    struct trial trial = plain_trial(&twins, first_seed, ACCESS_WHOLE);
    trial.options.cache = cache;
    trial.options.min_round = min_round;
    for (size_t i = list_edges(&twins, &trial.options, edges); i--;) {
        sizes[count++] = edges[i];
        sizes[count++] = edges[i] + 1 + dice_below(SCHEME_SMALL_FILE);
        if (soak) {
            sizes[count++] = edges[i] + 1;
            sizes[count++] = edges[i] + dice_below(12 * twins.payload);
        }
    }
    qsort(sizes, count, sizeof *sizes, descending);
    assert_true(sizes[count - 1] < largest);
    for (size_t i = 0; i < count; i++) {
        if (sizes[i] > largest)
            continue;
        twins_shorten(&twins, sizes[i]);
        trial.script.seed++;
        trial.script.first = trial.script.last = ACCESS_WHOLE;
        assert_true(assert_alike(&trial, "scan") > 0);
        trial.script.first = trial.script.last = ACCESS_FETCH;
        assert_alike(&trial, "scan");
    }
    twins_remove(&twins);
}

static void sizes_at_every_edge_look_alike(void **state)
{
    try_edges(default_code, 1, 0, 2 * MIB);
    try_edges(light_code, 8 * MIB, 0, 9 * MIB);
    try_edges(light_code, 1, MIB, 5 * MIB);
    if (soak) {
        try_edges(default_code, 8 * MIB, 0, 9 * MIB);
        try_edges(default_code, 32 * MIB, 0, 34 * MIB);
        try_edges(default_code, VOLUME_CACHE_DEFAULT, 0, 110 * MIB);
        try_edges(default_code, VOLUME_CACHE_DEFAULT, 16 * MIB, 80 * MIB);
    }
}

/* File 0 is long enough for a stream. The others are of every order of size up to 2 MiB. */
static void generate(struct twins *twins, uint64_t seed)
{
    const struct scheme_wish codes[] = {{CODE_MSR, 8, 3, .p = 1},
                                        default_code,
                                        {CODE_RS, 6, 2, .collusion = 2},
                                        {CODE_MBR, 9, 3, 3},
                                        default_code};

    dice_seed(seed);
    twins->code = codes[seed % COUNT_OF(codes)];
    if (twins->code.p == 1) /* a raised round then has room for half as many */
        twins->cuts /= 2;
    twins->files = 1 + (seed + 1) % TWINS_FILES_MAX;
    twins->sizes[0] = 3 * MIB + dice_below(soak ? 10 * MIB : MIB);
    for (unsigned i = 1; i < twins->files; i++)
        twins->sizes[i] = 1 + dice_below((size_t)1 << (14 + dice_below(8)));
    twins_create(twins);
}

static struct trial random_trial(struct twins *twins, uint64_t seed, enum access last)
{
    struct trial trial = plain_trial(twins, seed, ACCESS_WHOLE);

    trial.script.last = last;
    trial.script.steps = 1 + dice_below(4);
    trial.readers = 1 + dice_below(3);
    trial.options.window = dice_below(4) ? VOLUME_WINDOW_DEFAULT : 0;
    return trial;
}

/* Calls `check` with a seed for each of `scripts` scripts on each of `volumes` volumes. */
static void for_seeds(unsigned volumes, unsigned scripts, unsigned cuts,
                      size_t (*check)(struct twins *twins, uint64_t seed))
{
    size_t evidence = 0;

    volumes *= MAX(soak, 1);
    scripts *= soak ? 3 : 1;
    for (uint64_t seed = first_seed; seed < first_seed + volumes; seed++) {
        struct twins twins = {.cuts = cuts};
        generate(&twins, seed);
        twins_save(&twins);
        for (unsigned i = 0; i < scripts; i++) {
            dice_seed(seed * 1000 + i * 10);
            evidence += check(&twins, seed * 1000 + i * 10);
        }
        twins_remove(&twins);
    }
    assert_true(evidence >= volumes * scripts / 2); /* or the scripts have missed their point */
}

static size_t check_healthy(struct twins *twins, uint64_t seed)
{
    const struct trial trial =
        random_trial(twins, seed, dice_below(4) ? ACCESS_READ_ONLY - 1 : ACCESS_OVERWRITE);
    return assert_alike(&trial, "scan");
}

static void any_script_looks_alike(void **state)
{
    for_seeds(3, 7, 0, check_healthy);
}

static size_t check_raised(struct twins *twins, uint64_t seed)
{
    struct trial trial = random_trial(twins, seed, ACCESS_READ_ONLY - 1);
    trial.options.min_round = (size_t)MIB << dice_below(3);
    return assert_alike(&trial, "scan");
}

static void with_min_round_pieces_look_whole(void **state)
{
    for_seeds(1, 4, 4, check_raised);
}

static void mark(struct twins *twins, uint64_t seed, unsigned backend, bool forged)
{
    uint8_t errors[NODES_MAX] = {0};
    const uint64_t stretch = twins->sizes[0] / MARKS;

    dice_seed(seed);
    errors[backend] = 1;
    for (unsigned i = 0; i < MARKS; i++)
        twins_alter(twins, 0, i * stretch + dice_below(stretch - twins->payload) * (i > 0), errors,
                    forged);
}

/* One backend spoils records all over a file of set 0, with or without their checksums. */
static size_t check_marked(struct twins *twins, uint64_t seed)
{
    const struct trial trial =
        random_trial(twins, seed, dice_below(2) ? ACCESS_FETCH : ACCESS_READ_ONLY - 1);
    const unsigned backend = dice_below(twins->scheme.code.n);
    const bool forged = dice_below(4) == 0;

    mark(twins, seed, backend, forged);
    const size_t scrubs = assert_alike(&trial, "scrub");
    mark(twins, seed, backend, forged);
    return scrubs;
}

static void a_marked_file_looks_like_the_others(void **state)
{
    for_seeds(1, 5, 0, check_marked);
}

static struct conduct random_conduct(const struct twins *twins)
{
    struct conduct conduct = {.backend = dice_below(twins->scheme.code.n)};

    if (dice_below(3))
        conduct.lies_every = 1 + dice_below(3);
    else
        conduct.dies_at = 1 + dice_below(3);
    return conduct;
}

/* Backend 0 stays, and with it at least k - 1 others that are honest. */
static size_t check_faulty(struct twins *twins, uint64_t seed)
{
    const struct code *code = &twins->scheme.code;
    struct trial trial = random_trial(twins, seed, ACCESS_READ_ONLY - 1);
    const nodeset away = dice_below(2) ? 0
                                       : dice_subset(nodeset_all(code->n) - 1,
                                                     1 + dice_below(code->n - code->k - 1));

    trial.conduct = random_conduct(twins);
    client_unplug(twins->path, away);
    const size_t requests = assert_alike(
        &trial, nodeset_count(away) + scheme_noise(&twins->scheme) < code->n ? "scan" : "get");
    client_plug(twins->path, away);
    return requests;
}

static void dead_and_lying_nodes_learn_no_more(void **state)
{
    for_seeds(1, 8, 0, check_faulty);
}

/* Here not even lengths or cache hits may show: a busy mount must look like an idle one. */
static size_t check_covered(struct twins *twins, uint64_t seed)
{
    struct trial trial = random_trial(twins, seed, ACCESS_READ_ONLY - 1);
    const bool faulty = dice_below(2);
    int64_t end = 4 * TICK;

    trial.options.cover = TICK;
    trial.options.min_round = dice_below(2) * MIB;
    if (faulty) {
        trial.conduct = random_conduct(twins);
        mark(twins, seed, 1, false);
    }
    char *busy = observe(&trial, 0, &end);
    trial.readers = 0;
    char *idle = observe(&trial, 0, &end);
    assert_same(&trial, busy, idle);

    const size_t rounds = witness_count(idle, "scan");
    if (faulty)
        mark(twins, seed, 1, false);
    else
        assert_int_equal(rounds, end / TICK);
    free(idle);
    free(busy);
    return rounds;
}

static void with_cover_rounds_leave_alike_whether_or_not_anything_is_read(void **state)
{
    for_seeds(1, 4, 3, check_covered);
}

/* The reader is slow from the start, after its first two hints, or never. */
static void assert_pace_is_hidden(struct trial *trial)
{
    char *fast = observe(trial, 0, &(int64_t){0});

    trial->script.pause = 1;
    for (unsigned set = 1; set < TWINS_SETS; set++) {
        trial->script.hurried = (set - 1) * MIB;
        char *slow = observe(trial, set, &(int64_t){0});
        assert_same(trial, fast, slow);
        free(slow);
    }
    trial->script.pause = 0;
    free(fast);
}

/* With the least cache, a window that was evicted before it was read would take a round more. */
static void a_stream_takes_the_same_rounds_at_any_pace(void **state)
{
    struct twins twins = {light_code, 1, {11 * MIB}};

    dice_seed(first_seed);
    twins_create(&twins);
    for (uint64_t seed = first_seed; seed < first_seed + 2; seed++) {
        struct trial trial = plain_trial(&twins, seed, ACCESS_WHOLE);
        assert_pace_is_hidden(&trial);
        trial.options.cache = 1;
        trial.options.min_round = MIB;
        assert_pace_is_hidden(&trial);
    }
    twins_remove(&twins);
}

/*
 * A script opens for reading or for both, and starts at either end. Most pause for so long that
 * what the open has queued is gone.
 */
static void small_files_take_one_round_however_they_are_read(void **state)
{
    static const uint64_t sizes[] = {SCHEME_SMALL_FILE, 2};
    struct twins twins = {.files = 1, .sizes = {SCHEME_SMALL_FILE}, .apart = MIB};

    dice_seed(first_seed);
    twins_create(&twins);
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        twins_shorten(&twins, sizes[i]);
        for (unsigned seed = 0; seed < (soak ? 48 : 10); seed++) {
            struct trial trial = plain_trial(&twins, first_seed + i * 100 + seed, ACCESS_BOTH_ENDS);
            trial.script.last = seed % 3 ? ACCESS_BOTH_ENDS : ACCESS_MAPPED;
            trial.script.pause = seed < 2 ? 0 : SETTLING;
            assert_int_equal(assert_alike(&trial, "scan"), 1);
        }
    }
    twins_remove(&twins);
}

/* The numbers of pieces that the threat model states for a small file. */
static void pieces_show_only_past_the_stated_number(void **state)
{
    static const struct {
        size_t min_round;
        unsigned pieces;
        bool shows;
    } cases[] = {{0, 2, false}, {0, 3, true}, {MIB, 16, false}, {MIB, 17, true}};

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct twins twins = {
            .files = 1, .sizes = {30000}, .cuts = cases[i].pieces - 1, .apart = 3 * MIB};
        dice_seed(first_seed);
        twins_create(&twins);
        struct trial trial = plain_trial(&twins, first_seed, ACCESS_WHOLE);
        trial.options.min_round = cases[i].min_round;
        assert_int_equal(can_be_told_apart(&trial, 0, TWINS_SETS - 1), cases[i].shows);
        twins_remove(&twins);
    }
}

/* The first `count` backends add a polynomial that is zero at the last r - 1. */
static void set_tripwire(struct twins *twins, unsigned count)
{
    const struct code *code = &twins->scheme.code;
    uint8_t errors[NODES_MAX] = {0};

    for (unsigned node = 0; node < count; node++) {
        errors[node] = 1;
        for (unsigned root = code->n - code->r + 1; root < code->n; root++)
            errors[node] = gf_mul(errors[node], code->points[node] ^ code->points[root]);
    }
    twins_alter(twins, 0, 0, errors, true);
}

/*
 * Seven directories alter a record by a codeword. Four can do the same, because the audit then
 * takes the other three for the liars. Both are listed leaks.
 */
static void verify_all_disarms_a_tripwire(void **state)
{
    struct twins twins = {.files = 1, .sizes = {1000}, .apart = 2 * MIB};

    dice_seed(first_seed);
    twins_create(&twins);
    for (unsigned count = 1; count <= 7; count += 3) {
        struct trial trial = plain_trial(&twins, first_seed, ACCESS_WHOLE);
        set_tripwire(&twins, count);
        assert_int_equal(can_be_told_apart(&trial, 0, 1), count > 1);
        trial.options.verify_all = true;
        assert_true(assert_alike(&trial, "get") > 0);
        trial.options.cover = TICK;
        assert_true(assert_alike(&trial, "get") > 0);
        set_tripwire(&twins, count);
    }
    twins_remove(&twins);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(sizes_at_every_edge_look_alike),
        cmocka_unit_test(a_stream_takes_the_same_rounds_at_any_pace),
        cmocka_unit_test(small_files_take_one_round_however_they_are_read),
        cmocka_unit_test(any_script_looks_alike),
        cmocka_unit_test(pieces_show_only_past_the_stated_number),
        cmocka_unit_test(with_min_round_pieces_look_whole),
        cmocka_unit_test(a_marked_file_looks_like_the_others),
        cmocka_unit_test(dead_and_lying_nodes_learn_no_more),
        cmocka_unit_test(with_cover_rounds_leave_alike_whether_or_not_anything_is_read),
        cmocka_unit_test(verify_all_disarms_a_tripwire),
    };
    const char *times = getenv("SOAK");
    const char *seed = getenv("SEED");

    soak = times && *times ? strtoul(times, NULL, 10) : soak;
    first_seed = seed && *seed ? strtoull(seed, NULL, 10) : first_seed;
#ifdef __SANITIZE_ADDRESS__
    /* All of it would take minutes, and the scripts reach most of the code. */
    cmocka_set_test_filter("any_script*");
#endif
    if (argc > 1)
        cmocka_set_test_filter(argv[1]);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
