/* Which reads share a round, and how long the first of them waits. The clock is the test's own. */
/* wraps: clock_now clock_sleep_until cond_wait_until pthread_cond_wait pthread_cond_broadcast */
/* wraps: queue_new reader_start core_spawn volume_close directory_new */
#include "fs/mount/readahead.h"
#include "tests/support/baton.h"
#include "tests/support/twins.h"
#include "tests/support/unit.h"
#include "util/mem.h"

#include <fcntl.h>
#include <stdlib.h>

enum {
    SIZE = 2000
};

struct reader {
    unsigned set;
    int64_t starts_after;
    int64_t took;
};

static struct twins twins = {.files = 1, .sizes = {SIZE}, .apart = 2 << 20};

static int create(void **state)
{
    twins_create(&twins);
    return 0;
}

static int destroy(void **state)
{
    twins_remove(&twins);
    return 0;
}

static void cat(void *context)
{
    struct reader *reader = context;
    const uint64_t ino = twins.inos[reader->set][0];
    struct readahead ahead;

    baton_sleep(reader->starts_after);
    const int64_t start = baton_now();
    readahead_open(&ahead, twins.volume, ino, SIZE, O_RDONLY);
    readahead_read(&ahead, 0, SIZE);
    twins_read(&twins, ino, 0, SIZE);
    readahead_close(&ahead);
    reader->took = baton_now() - start;
}

/* Each round takes `round` milliseconds. */
static size_t count_rounds(struct reader *readers, size_t count, int64_t window, int64_t round)
{
    struct volume_options options = VOLUME_OPTIONS_DEFAULT;

    options.window = window;
    twins_open(&twins, &options, (struct conduct){.takes = round});
    for (size_t i = 0; i < count; i++)
        baton_add(cat, &readers[i]);
    baton_finish();
    char *report = twins_close(&twins);
    const size_t rounds = witness_count(report, "scan");
    free(report);
    return rounds;
}

static void programs_started_together_share_a_round(void **state)
{
    struct reader readers[] = {{0, 0}, {1, 4}};

    assert_int_equal(count_rounds(readers, 2, VOLUME_WINDOW_DEFAULT, 0), 1);
    assert_int_equal(readers[0].took, 5); /* the second did not prolong the wait */
    readers[1].starts_after = 20;
    assert_int_equal(count_rounds(readers, 2, VOLUME_WINDOW_DEFAULT, 0), 2);
}

static void with_no_window_nothing_waits(void **state)
{
    struct reader readers[] = {{0, 0}, {1, 1}};

    assert_int_equal(count_rounds(readers, 2, 0, 0), 2);
    assert_int_equal(readers[0].took, 0);
}

static void slow_rounds_gather_for_longer_but_within_the_window(void **state)
{
    struct reader readers[] = {{0, 0}, {1, 9000}, {2, 9015}};

    assert_int_equal(count_rounds(readers, 3, VOLUME_WINDOW_DEFAULT, 240), 2);
    assert_int_equal(readers[1].took, 240 + 20);
    assert_int_equal(count_rounds(readers, 2, VOLUME_WINDOW_DEFAULT, 6000), 2);
    assert_int_equal(readers[1].took, 6000 + VOLUME_WINDOW_DEFAULT);
}

static void overwrite(void *context)
{
    baton_sleep(1);
    twins_write(&twins, twins.inos[0][0], 0, SIZE / 2);
}

/* No round brings the bytes that the read first looked for, since the file no longer has them. */
static void a_waiting_read_survives_an_overwrite(void **state)
{
    struct reader reader = {0};

    twins_open(&twins, &VOLUME_OPTIONS_DEFAULT, (struct conduct){0});
    baton_add(cat, &reader);
    baton_add(overwrite, NULL);
    baton_finish();
    char *report = twins_close(&twins);
    assert_int_equal(witness_count(report, "scan"), 1);
    free(report);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(programs_started_together_share_a_round),
        cmocka_unit_test(with_no_window_nothing_waits),
        cmocka_unit_test(slow_rounds_gather_for_longer_but_within_the_window),
        cmocka_unit_test(a_waiting_read_survives_an_overwrite),
    };
    return cmocka_run_group_tests(tests, create, destroy);
}
