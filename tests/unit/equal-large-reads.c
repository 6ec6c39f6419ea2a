/*
 * The property of equal-reads.c, for rounds that run in slices. The report also has each write to
 * the spill and each read that returns from waiting, since a backend could tell those by its clock.
 *
 * SOAK=N tries N times as many scripts. An argument names the tests to run.
 */
/* wraps: clock_now clock_sleep_until cond_wait_until pthread_cond_wait pthread_cond_broadcast */
/* wraps: queue_new reader_start core_spawn volume_close directory_new cache_receive fsync */
/* wraps: ladder_slice node_is_near io_write_at queue_wait */
#include "backend/node.h"
#include "fs/volume/files/file.h"
#include "fs/volume/read/reader.h"
#include "tests/support/baton.h"
#include "tests/support/client.h"
#include "tests/support/dice.h"
#include "tests/support/sandbox.h"
#include "tests/support/trial.h"
#include "tests/support/unit.h"

#include <stdlib.h>
#include <sys/param.h>

enum {
    MIB = 1 << 20,
    SLICE_RECORDS = 48, /* far fewer than really, so that small volumes have several slices */
};

static const struct scheme_wish light_code = {CODE_RS, 4, 2};

static unsigned soak = 1;
static bool far;          /* the directories pass for ssh nodes, so slices are queries */
static bool noting_waits; /* only where one program reads, or their order would be the baton's */
static atomic_int writes_left = -1; /* to the spill, before it is full; or negative */

int __real_io_write_at(int fd, const void *bytes, size_t size, uint64_t offset);
int __real_queue_wait(struct volume *volume, struct queue *queue, struct needs *needs,
                      int64_t missing, struct waiting waiting);

int __wrap_fsync(int fd)
{
    return 0;
}

unsigned __wrap_ladder_slice(const struct scheme *scheme, unsigned live, unsigned places)
{
    baton_give_way();
    return MAX(SLICE_RECORDS / places, 1);
}

bool __wrap_node_is_near(const struct node *node)
{
    return !far;
}

int __wrap_io_write_at(int fd, const void *bytes, size_t size, uint64_t offset)
{
    if (writes_left == 0)
        return -ENOSPC;
    writes_left -= writes_left > 0;
    witness_add("spill");
    return __real_io_write_at(fd, bytes, size, offset);
}

int __wrap_queue_wait(struct volume *volume, struct queue *queue, struct needs *needs,
                      int64_t missing, struct waiting waiting)
{
    const int error = __real_queue_wait(volume, queue, needs, missing, waiting);
    if (noting_waits)
        witness_add("woken");
    return error;
}

static const char *slice_kind(void)
{
    return far ? "scan-parts" : "read-parts";
}

/* The rungs in memory end at 2.3 MiB, and the large ones have 8 and 32. */
static struct trial large_trial(struct twins *twins, uint64_t seed, enum access access)
{
    struct trial trial = trial_plain(twins, seed, access);

    trial.options.cache = 6 * MIB;
    trial.options.cache_dir = twins->home;
    trial.options.spill = 256 * MIB;
    return trial;
}

static int create(void **state)
{
    static struct twins twins;

    twins = (struct twins){light_code, 2, {10 * MIB, 70000}, .apart = 3 * MIB};
    dice_seed(1);
    twins_create(&twins);
    *state = &twins;
    return 0;
}

static int destroy(void **state)
{
    twins_remove(*state);
    return 0;
}

/* Just under 8 MiB, the round has room to spare for no alignment at all. */
static void whole_files_look_alike_at_each_edge(void **state)
{
    struct twins twins = {light_code, 1, {11 * MIB}, .seams = true, .apart = 2 * MIB};
    static const uint64_t sizes[] = {11 * MIB, 8100000, 8060000, 3 * MIB};

    dice_seed(2);
    twins_create(&twins);
    noting_waits = true;
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        twins_shorten(&twins, sizes[i]);
        for (unsigned kind = 0; kind < 4; kind++) {
            const struct trial trial =
                large_trial(&twins, i, kind % 2 ? ACCESS_FETCH : ACCESS_WHOLE);
            far = kind / 2;
            const size_t spilled = trial_assert_alike(&trial, "spill");
            assert_true(spilled * twins.payload >= sizes[i] || (kind % 2 == 0 && i == 3));
        }
    }
    noting_waits = false;
    twins_remove(&twins);
}

static void slices_go_by_queries_only_to_nodes(void **state)
{
    struct twins twins = {light_code, 1, {3 * MIB}, .apart = 10 * MIB};

    dice_seed(3);
    twins_create(&twins);
    for (unsigned kind = 0; kind < 2; kind++) {
        const struct trial trial = large_trial(&twins, 1, ACCESS_FETCH);
        far = kind;
        assert_true(trial_assert_alike(&trial, slice_kind()) > 3);
        for (unsigned seed = 0; seed < 4 * soak; seed++) {
            struct trial faulty = trial;
            dice_seed(seed);
            faulty.conduct = trial_random_conduct(&twins);
            trial_assert_alike(&faulty, "spill");
        }
        for (unsigned forged = 0; forged < 2; forged++) {
            trial_mark(&twins, 1, 1, forged);
            assert_true(trial_assert_alike(&trial, far ? "scrub" : "read-parts") > 0);
            trial_mark(&twins, 1, 1, forged);
        }
    }
    twins_remove(&twins);
}

static void any_script_looks_alike(void **state)
{
    size_t spilled = 0;

    for (uint64_t seed = 10; seed < 10 + 80 * soak; seed += 10) {
        struct trial trial = large_trial(*state, seed, ACCESS_WHOLE);
        dice_seed(seed);
        far = dice_below(2);
        trial.script.last = dice_below(2) ? ACCESS_FETCH : ACCESS_PART;
        trial.script.steps = 1 + dice_below(2);
        trial.readers = 1 + dice_below(2);
        trial.conduct.takes = dice_below(2) * 10; /* so that readers get turns between slices */
        trial.options.verify_all = dice_below(5) == 0;
        spilled += trial_assert_alike(&trial, "spill");
    }
    assert_true(spilled > 0);
}

static void a_stream_takes_the_same_slices_at_any_pace(void **state)
{
    struct twins twins = {light_code, 1, {11 * MIB}};

    dice_seed(4);
    twins_create(&twins);
    struct trial trial = large_trial(&twins, 1, ACCESS_WHOLE);
    far = true;
    trial_assert_pace_is_hidden(&trial);
    twins_remove(&twins);
}

/* Every place is written, so the disk is full at the same slice whichever file is wanted. */
static void a_full_spill_fails_alike_and_fails_no_read(void **state)
{
    struct twins *twins = *state;
    char *reports[TWINS_SETS];

    far = false;
    for (unsigned set = 0; set < TWINS_SETS; set++) {
        struct trial trial = large_trial(twins, 1, ACCESS_WHOLE);
        trial.script.steps = 3;
        writes_left = 0;
        reports[set] = trial_observe(&trial, set, &(int64_t){0});
        trial_assert_same(&trial, reports[0], reports[set]);
    }
    writes_left = -1;
    assert_true(witness_count(reports[0], "read-parts") > 0);
    assert_true(witness_count(reports[0], "scan") > 4);
    for (unsigned set = 0; set < TWINS_SETS; set++)
        free(reports[set]);
}

static void read_small_file(void *context)
{
    const struct twins *twins = context;

    baton_sleep(25);
    twins_read(twins, twins->inos[0][1], 0, twins->sizes[1]);
    assert_int_equal(reader_counters(twins->volume).rounds, 1);
    assert_true(reader_counters(twins->volume).pass_total > 0);
}

static void fetch_large_file(void *context)
{
    const struct twins *twins = context;

    assert_int_equal(file_fetch(twins->volume, twins->inos[2], 1, NULL, NULL), 0);
    assert_int_equal(reader_counters(twins->volume).rounds, 2);
}

static void a_small_read_goes_between_two_slices(void **state)
{
    struct twins *twins = *state;
    const struct trial trial = large_trial(twins, 1, ACCESS_FETCH);

    far = false;
    twins_open(twins, &trial.options, (struct conduct){.takes = 10});
    baton_add(fetch_large_file, twins);
    baton_add(read_small_file, twins);
    baton_finish();
    free(twins_close(twins));
}

/* What a record holds beyond its grant must not count as cached in the next mount either. */
static void the_disk_cache_tells_no_files_apart(void **state)
{
    struct twins twins = {light_code, 1, {2 * MIB}, .apart = 3 * MIB};
    size_t rounds = 0;

    dice_seed(5);
    twins_create(&twins);
    for (uint64_t seed = 1; seed < 1 + 6 * soak; seed++) {
        char *reports[TWINS_SETS];
        for (unsigned set = 0; set < TWINS_SETS; set++) {
            struct trial trial = large_trial(&twins, seed, ACCESS_SCATTERED);
            char *folder = sandbox_new();
            trial.options.cache = 64 * MIB;
            trial.options.cache_dir = folder;
            trial.options.disk_cache = 64 * MIB;
            free(trial_observe(&trial, set, &(int64_t){0}));
            char *again = trial_observe(&trial, set, &(int64_t){0});
            assert_int_equal(witness_count(again, "scan"), 0);
            free(again);
            trial.script.first = trial.script.last = ACCESS_BACKWARDS;
            reports[set] = trial_observe(&trial, set, &(int64_t){0});
            trial_assert_same(&trial, reports[0], reports[set]);
            sandbox_free(folder);
        }
        rounds += witness_count(reports[0], "scan");
        for (unsigned set = 0; set < TWINS_SETS; set++)
            free(reports[set]);
    }
    assert_true(rounds > 0);
    twins_remove(&twins);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(whole_files_look_alike_at_each_edge),
        cmocka_unit_test(slices_go_by_queries_only_to_nodes),
        cmocka_unit_test_setup_teardown(any_script_looks_alike, create, destroy),
        cmocka_unit_test(a_stream_takes_the_same_slices_at_any_pace),
        cmocka_unit_test_setup_teardown(a_full_spill_fails_alike_and_fails_no_read, create,
                                        destroy),
        cmocka_unit_test_setup_teardown(a_small_read_goes_between_two_slices, create, destroy),
        cmocka_unit_test(the_disk_cache_tells_no_files_apart),
    };
    const char *times = getenv("SOAK");

    soak = times && *times ? strtoul(times, NULL, 10) : soak;
#ifdef __SANITIZE_ADDRESS__
    cmocka_set_test_filter("slices*"); /* all of it would take minutes */
#endif
    if (argc > 1)
        cmocka_set_test_filter(argv[1]);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
