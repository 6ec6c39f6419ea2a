/*
 * The property of equal-reads.c, with hints. Which records a batch downloads is random, and
 * hint-table.c shows that it tells nothing. So here the reports have each batch's number of columns
 * in their place. SOAK=N tries N times as many scripts.
 */
/* wraps: clock_now clock_sleep_until cond_wait_until pthread_cond_wait pthread_cond_broadcast */
/* wraps: queue_new reader_start core_spawn volume_close directory_new cache_receive fsync */
/* wraps: fdatasync hint_table_plan parts_download volume_open */
#include "fs/volume/hints/hints.h"
#include "fs/volume/store/parts.h"
#include "pir/hint_table.h"
#include "tests/support/baton.h"
#include "tests/support/dice.h"
#include "tests/support/sandbox.h"
#include "tests/support/trial.h"
#include "tests/support/unit.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    MIB = 1 << 20,
    TICK = 250
};

static unsigned soak = 1;

void __real_hint_table_plan(struct hint_table *table, const struct hint_want *wants, size_t count,
                            struct hint_plan *plan);
uint64_t __real_parts_download(struct volume *volume, const struct parts_job *job);
int __real_volume_open(struct folder *folder, const struct volume_options *options,
                       struct passphrase passphrase, struct volume **volume, struct errmsg *why);

int __wrap_fsync(int fd)
{
    return 0;
}

int __wrap_fdatasync(int fd)
{
    return 0;
}

void __wrap_hint_table_plan(struct hint_table *table, const struct hint_want *wants, size_t count,
                            struct hint_plan *plan)
{
    char line[32];

    snprintf(line, sizeof line, "batch of %zu", count);
    witness_add(line);
    __real_hint_table_plan(table, wants, count, plan);
}

/* With no spill there are no slices, so only hints ask for parts. They must do so in order. */
uint64_t __wrap_parts_download(struct volume *volume, const struct parts_job *job)
{
    for (const struct part *part = job->parts.all + 1; part < job->parts.all + job->parts.count;
         part++) {
        if (part[-1].segment->number > part->segment->number ||
            (part[-1].segment == part->segment && part[-1].first + part[-1].count >= part->first))
            abort();
    }
    return __real_parts_download(volume, job);
}

int __wrap_volume_open(struct folder *folder, const struct volume_options *options,
                       struct passphrase passphrase, struct volume **volume, struct errmsg *why)
{
    const int error = __real_volume_open(folder, options, passphrase, volume, why);

    for (bool ready = error || !options->hints; !ready; usleep(500)) {
        core_lock(*volume);
        ready = core_leave(*volume, hints_are_ready(*volume));
    }
    return error;
}

static int create(void **state)
{
    static struct twins twins;

    twins = (struct twins){{CODE_RS, 4, 2}, 4, {700000, 32752, 100, 120000}, .apart = 2 * MIB};
    dice_seed(1);
    twins_create(&twins);
    twins_save(&twins);
    witness_ignore("read-parts");
    *state = &twins;
    return 0;
}

static int destroy(void **state)
{
    twins_remove(*state);
    return 0;
}

static struct trial hinted_trial(struct twins *twins, uint64_t seed, enum access last)
{
    struct trial trial = trial_plain(twins, seed, ACCESS_WHOLE);

    dice_seed(seed);
    trial.options.cache_dir = twins->home;
    trial.options.spill = 0;
    trial.options.hints = 40 * MIB;
    trial.options.hints_only = dice_below(4) == 0;
    trial.script.last = last;
    trial.script.steps = 1 + dice_below(4);
    trial.readers = 1 + dice_below(3);
    return trial;
}

static void any_script_takes_the_same_batches(void **state)
{
    size_t batches = 0;

    for (uint64_t seed = 10; seed < 10 + 160 * soak; seed += 10) {
        struct trial trial = hinted_trial(*state, seed, ACCESS_READ_ONLY - 1);
        trial.options.min_round = dice_below(4) ? 0 : 200000;
        batches += trial_assert_alike(&trial, "batch");
    }
    assert_true(batches > 16);
}

static void damage_and_overwrites_change_no_batch(void **state)
{
    size_t batches = 0;

    for (uint64_t seed = 10; seed < 10 + 40 * soak; seed += 10) {
        const struct trial overwriting = hinted_trial(*state, seed, ACCESS_OVERWRITE);
        batches += trial_assert_alike(&overwriting, "batch");
        const struct trial trial = hinted_trial(*state, seed, ACCESS_SCATTERED);
        trial_mark(*state, seed, 0, seed % 20);
        batches += trial_assert_alike(&trial, "batch");
        trial_mark(*state, seed, 0, seed % 20);
    }
    assert_true(batches > 8);
}

static void read_one(void *argument)
{
    const struct script *script = argument;
    const struct twins *twins = script->twins;

    twins_read(twins, twins->inos[script->set][script->steps], 0, twins->sizes[script->steps]);
}

/* A file of a whole record, and one of 100 bytes: alone, and then together. */
static void small_files_take_two_columns_and_leave_together(void **state)
{
    struct twins *twins = *state;
    struct trial trial = hinted_trial(twins, 1, ACCESS_WHOLE);

    assert_int_equal(twins->sizes[1], twins->payload);
    for (unsigned set = 0; set < TWINS_SETS; set++) {
        for (unsigned files = 1; files <= 3; files++) {
            struct script scripts[] = {{twins, set, .steps = 1}, {twins, set, .steps = 2}};
            twins_open(twins, &trial.options, (struct conduct){0});
            for (unsigned i = 0; i < 2; i++) {
                if (files >> i & 1)
                    baton_add(read_one, &scripts[i]);
            }
            baton_finish();
            char *report = twins_close(twins);
            assert_string_equal(report, files == 3 ? "\n0 batch of 8 " : "\n0 batch of 2 ");
            free(report);
        }
    }
}

static void with_cover_a_batch_leaves_at_each_tick(void **state)
{
    for (uint64_t seed = 10; seed < 10 + 30 * soak; seed += 10) {
        struct trial trial = hinted_trial(*state, seed, ACCESS_READ_ONLY - 1);
        int64_t end = 4 * TICK;
        trial.options.cover = TICK;
        trial.options.min_round = dice_below(2) * 200000;
        char *busy = trial_observe(&trial, 0, &end);
        trial.readers = 0;
        char *idle = trial_observe(&trial, 0, &end);
        trial_assert_same(&trial, busy, idle);
        assert_int_equal(witness_count(idle, "batch"), end / TICK);
        free(idle);
        free(busy);
    }
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_script_takes_the_same_batches),
        cmocka_unit_test(damage_and_overwrites_change_no_batch),
        cmocka_unit_test(small_files_take_two_columns_and_leave_together),
        cmocka_unit_test(with_cover_a_batch_leaves_at_each_tick),
    };
    const char *times = getenv("SOAK");

    soak = times && *times ? strtoul(times, NULL, 10) : soak;
    if (argc > 1)
        cmocka_set_test_filter(argv[1]);
    return cmocka_run_group_tests(tests, create, destroy);
}
