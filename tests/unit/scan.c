/* A node's work on its share files, whether they are mapped or read, whole or damaged. */
/* wraps: mmap64 kernel_run */
#include "backend/directory.h"
#include "codec/kernel.h"
#include "tests/support/cluster.h"
#include "tests/support/dice.h"
#include "tests/support/sandbox.h"
#include "tests/support/unit.h"
#include "util/mem.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define SYMBOL ((size_t)4096)
#define STRIDE (2 * SYMBOL)

static bool cannot_map;
static const char *shrink_under_the_kernel; /* a file */
static uint64_t *trace;                     /* a hash of the addresses that the kernel reads */

void *__real_mmap64(void *address, size_t size, int protection, int flags, int fd, off_t offset);
void __real_kernel_run(const struct kernel_job *job);

void *__wrap_mmap64(void *address, size_t size, int protection, int flags, int fd, off_t offset)
{
    return cannot_map ? MAP_FAILED : __real_mmap64(address, size, protection, flags, fd, offset);
}

void __wrap_kernel_run(const struct kernel_job *job)
{
    if (shrink_under_the_kernel && truncate(shrink_under_the_kernel, 0) != 0)
        abort();
    for (unsigned i = 0; trace && i < job->inputs; i++)
        *trace = *trace * 1000003 + (uintptr_t)job->in[i] + job->length;
    __real_kernel_run(job);
}

static struct cluster *cluster;
static struct blob *reply;

/* Not a cmocka set-up, after which cmocka would put back its own handler for SIGBUS. */
static void start(const uint32_t *records)
{
    cannot_map = false;
    cluster = cluster_new((struct scheme_wish){CODE_MSR, 5, 3}, SYMBOL, records);
}

static int tear_down(void **state)
{
    cluster_free(cluster);
    blob_drop(reply);
    reply = NULL;
    return 0;
}

static const char *name_of(size_t segment)
{
    static char name[NAME_SIZE];
    share_name(cluster->scan.segments[segment].id, name);
    return name;
}

/* Takes over the body. */
static int call(struct driver *driver, struct request request)
{
    blob_drop(reply);
    reply = NULL;
    int error = driver->ops->finish(driver, &request, &reply, NULL);
    blob_drop(request.body);
    return error;
}

/* Has node 0 do a task whose weights are all alike. */
static int run(enum op op, uint8_t weight)
{
    struct task task = scan_set_task(&cluster->scan, op, 0, 1, 1);
    uint8_t *weights = NULL;
    struct request request = task_request(&task, &weights);
    memset(weights, weight, task_weights_size(&task));
    return call(cluster->taps[0].directory, request);
}

/* The answer by its definition, one slot at a time. */
static uint8_t *expected_answer(const struct task *task, const uint8_t *weights)
{
    uint8_t *answer = mem_zeroed(1, task_reply_size(task));
    uint8_t share[STRIDE];
    uint8_t *out[8];

    for (size_t slot = 0; slot < task->slots; slot++) {
        const uint8_t *in[] = {share, share + SYMBOL};
        code_encode(&cluster->scheme.code, SYMBOL, cluster_record(cluster, slot), nodeset_of(0),
                    (uint8_t *[]){share});
        for (size_t row = 0; row < task->rows; row++)
            out[row] = answer + (slot % task->lanes * task->rows + row) * SYMBOL;
        kernel_run(&(struct kernel_job){SYMBOL, 2, task->rows, weights + slot * 2 * task->rows, in,
                                        out, true});
    }
    return answer;
}

static void answers_do_not_depend_on_how_the_work_is_divided(void **state)
{
    static const unsigned cases[][3] = {/* threads, lanes, rows */
                                        {1, 1, 1}, {1, 4, 2}, {2, 1, 2},   {3, 7, 5},
                                        {8, 4, 2}, {2, 5, 3}, {2, 2000, 1}};
    uint32_t records[300] = {3, 1100}; /* more files, and more copied bytes, than one stretch */

    for (size_t i = 2; i < COUNT_OF(records) - 1; i++)
        records[i] = 1 + i % 2;
    start(records);
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct driver *driver = directory_new(cluster->paths[0], false, cases[i][0]);
        struct task task = scan_set_task(&cluster->scan, OP_SCAN, 0, cases[i][1], cases[i][2]);
        uint8_t *weights = NULL;
        struct request request = task_request(&task, &weights);

        dice_fill(weights, task_weights_size(&task));
        uint8_t *expected = expected_answer(&task, weights);
        cannot_map = i % 2;
        assert_int_equal(call(driver, request), 0);
        assert_true(memcmp(reply->bytes, expected, task_reply_size(&task)) == 0);
        free(expected);
        driver->ops->close(driver);
    }
}

/* Privacy rule 2. */
static void what_is_read_does_not_depend_on_the_weights(void **state)
{
    uint64_t traces[2] = {0};
    start((const uint32_t[]){9, 30, 0});
    for (uint8_t weight = 0; weight < 2; weight++) {
        trace = &traces[weight];
        assert_int_equal(run(OP_SCAN, weight), 0);
    }
    trace = NULL;
    assert_true(traces[0] != 0 && traces[0] == traces[1]);
}

static void a_file_that_shrinks_under_the_scan_is_a_fault(void **state)
{
    start((const uint32_t[]){9, 0});
    for (unsigned trial = 0; trial < 4; trial++) {
        const enum op op = trial % 2 ? OP_HELP : OP_SCAN;
        assert_int_equal(run(op, 1), 0);
        shrink_under_the_kernel = sandbox_path(cluster->paths[0], name_of(0));
        int error = run(op, 1);
        shrink_under_the_kernel = NULL;
        assert_int_equal(error, op == OP_SCAN ? -EIO : -EBADMSG);
        assert_int_equal(run(op, 1), -EBADMSG);
        cluster_store(cluster, 0, 0);
    }
}

static void assert_scrub(unsigned damaged)
{
    assert_int_equal(run(OP_SCRUB, 0), 0);
    assert_int_equal(reply->size, 2);
    assert_int_equal(reply->bytes[0] | reply->bytes[1] << 8, damaged);
}

static void the_scrub_names_damaged_slots(void **state)
{
    start((const uint32_t[]){4, 4, 4, 0});
    const char *path = cluster->paths[0];
    assert_scrub(0);
    assert_int_equal(run(OP_HELP, 1), 0);

    sandbox_flip(path, name_of(0), 2 * STRIDE - 1);
    assert_scrub(0x002);
    assert_int_equal(run(OP_HELP, 1), -EBADMSG);
    sandbox_flip(path, name_of(0), 4 * STRIDE + (size_t)3 * SHARE_CHECKSUM_SIZE);
    assert_scrub(0x00a);

    /* Another node's file takes the place of one that is mapped. */
    assert_int_equal(
        rename(sandbox_path(cluster->paths[1], name_of(1)), sandbox_path(path, name_of(1))), 0);
    assert_scrub(0x0fa);
    assert_int_equal(unlink(sandbox_path(path, name_of(2))), 0);
    assert_scrub(0xffa);
    cluster->scan.segments[2].skip = true;
    assert_scrub(0x0fa);
}

static int audit(enum op op)
{
    struct task task = scan_set_task(&cluster->scan, op, 0, 1, 8);
    uint8_t *weights = NULL;
    struct request request = task_request(&task, &weights);

    dice_seed(1);
    dice_fill(weights, task_weights_size(&task));
    return call(cluster->taps[0].directory, request);
}

static void assert_verify_audits(void)
{
    assert_int_equal(audit(OP_AUDIT), 0);
    struct blob *expected = blob_hold(reply);
    assert_int_equal(audit(OP_VERIFY), 0);
    assert_int_equal(reply->size, expected->size);
    assert_memory_equal(reply->bytes, expected->bytes, expected->size);
    blob_drop(expected);
}

static void verify_is_an_audit_and_a_scrub(void **state)
{
    start((const uint32_t[]){1, 9, 4, 0});
    const char *path = cluster->paths[0];

    assert_verify_audits();
    for (size_t record = 0; record < 9; record++) {
        const size_t places[] = {record * STRIDE, 9 * STRIDE + record * SHARE_CHECKSUM_SIZE};
        for (size_t i = 0; i < COUNT_OF(places); i++) {
            sandbox_flip(path, name_of(1), places[i]);
            assert_int_equal(audit(OP_VERIFY), -EBADMSG);
            sandbox_flip(path, name_of(1), places[i]);
        }
    }
    assert_int_equal(unlink(sandbox_path(path, name_of(1))), 0);
    assert_int_equal(audit(OP_VERIFY), -EBADMSG);
    cluster->scan.segments[1].skip = true;
    assert_verify_audits();

    shrink_under_the_kernel = sandbox_path(path, name_of(0));
    assert_int_equal(audit(OP_VERIFY), -EBADMSG);
    shrink_under_the_kernel = NULL;
}

static void help_combines_each_record(void **state)
{
    uint8_t share[STRIDE];
    start((const uint32_t[]){2, 3, 0});
    assert_int_equal(run(OP_HELP, 1), 0);
    assert_int_equal(reply->size, 5 * SYMBOL);
    for (size_t slot = 0; slot < 5; slot++) {
        code_encode(&cluster->scheme.code, SYMBOL, cluster_record(cluster, slot), nodeset_of(0),
                    (uint8_t *[]){share});
        for (size_t i = 0; i < SYMBOL; i++)
            share[i] ^= share[SYMBOL + i];
        assert_memory_equal(reply->bytes + slot * SYMBOL, share, SYMBOL);
    }
}

/* Slots 2 to 4, then 10 and 11, then 0, of a cluster with 9 and 4 records. */
static struct task task_with_parts(enum op op, struct task_segment parts[3])
{
    struct task task = scan_set_task(&cluster->scan, op, 0, op == OP_SCAN_PARTS ? 6 : 1, 1);

    parts[0] = parts[2] = task.segments[0];
    parts[1] = task.segments[1];
    parts[0].before = 2, parts[0].after = 4;
    parts[1].before = 1, parts[1].after = 1;
    parts[2].after = 8;
    task.segments = parts;
    task.count = 3;
    task.slots = 6;
    return task;
}

static int run_parts(const struct task *task)
{
    uint8_t *weights = NULL;
    struct request request = task_request(task, &weights);

    memset(weights, 1, task_weights_size(task));
    return call(cluster->taps[0].directory, request);
}

static void parts_give_just_their_records(void **state)
{
    static const size_t slots[] = {2, 3, 4, 10, 11, 0};
    struct task_segment parts[3];
    uint8_t share[STRIDE];

    start((const uint32_t[]){9, 4, 0});
    for (unsigned trial = 0; trial < 8; trial++) {
        const bool scans = trial & 1;
        const struct task task = task_with_parts(scans ? OP_SCAN_PARTS : OP_READ_PARTS, parts);
        const size_t size = scans ? SYMBOL : STRIDE;

        parts[1].skip = trial & 2;
        cannot_map = trial < 4;
        assert_int_equal(run_parts(&task), 0);
        assert_int_equal(reply->size, COUNT_OF(slots) * size);
        for (size_t i = 0; i < COUNT_OF(slots); i++) {
            code_encode(&cluster->scheme.code, SYMBOL, cluster_record(cluster, slots[i]),
                        nodeset_of(0), (uint8_t *[]){share});
            if (parts[1].skip && slots[i] >= 9)
                memset(share, 0, STRIDE);
            for (size_t at = 0; scans && at < SYMBOL; at++)
                share[at] ^= share[SYMBOL + at];
            assert_memory_equal(reply->bytes + i * size, share, size);
        }
    }
}

static void parts_outside_their_file_are_refused(void **state)
{
    struct task_segment parts[3];

    start((const uint32_t[]){9, 4, 0});
    for (enum op op = OP_SCAN_PARTS; op <= OP_READ_PARTS; op++) {
        struct task task = task_with_parts(op, parts);
        parts[2].after = 9;
        task.slots = 5;
        assert_int_equal(run_parts(&task), -EINVAL);

        task = task_with_parts(op, parts);
        parts[2].before = UINT32_MAX; /* the sum wraps around */
        parts[2].after = 9;
        assert_int_equal(run_parts(&task), -EINVAL);

        task = task_with_parts(op, parts);
        parts[1].records++, parts[1].before++;
        assert_int_equal(run_parts(&task), -EBADMSG);
    }
}

static void a_cancelled_task_stops(void **state)
{
    start((const uint32_t[]){2, 0});
    cluster->taps[0].directory->cancelled = true;
    for (enum op op = OP_SCAN; op <= OP_HELP; op++)
        assert_int_equal(run(op, 1), -ECANCELED);
    assert_int_equal(run(OP_VERIFY, 1), -ECANCELED);
}

static void tasks_past_a_limit_are_refused(void **state)
{
    start((const uint32_t[]){2, 0});
    const struct task sound = scan_set_task(&cluster->scan, OP_SCAN, 0, 1, 1);
    struct task tasks[] = {sound, sound, sound, sound, sound, sound, sound, sound, sound};
    uint8_t *weights = NULL;

    tasks[0].alpha = 0;
    tasks[1].alpha = TASK_ALPHA_MAX + 1;
    tasks[2].symbol = SYMBOL + KERNEL_STEP;
    tasks[3].symbol = TASK_SYMBOL_MAX + TASK_FOLD;
    tasks[4].lanes = 0;
    tasks[5].lanes = REPLY_SIZE_MAX / SYMBOL + 1;
    tasks[6].rows = TASK_ROWS_MAX + 1;
    tasks[7].slots++;
    tasks[8].slots = FILE_SIZE_MAX / STRIDE;
    tasks[8].segments = &(struct task_segment){.records = FILE_SIZE_MAX / STRIDE};
    for (size_t i = 0; i < COUNT_OF(tasks); i++)
        assert_int_equal(call(cluster->taps[0].directory, task_request(&tasks[i], &weights)),
                         -EINVAL);
}

#define TEST(name) cmocka_unit_test_teardown(name, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(answers_do_not_depend_on_how_the_work_is_divided),
        TEST(what_is_read_does_not_depend_on_the_weights),
        TEST(a_file_that_shrinks_under_the_scan_is_a_fault),
        TEST(the_scrub_names_damaged_slots),
        TEST(verify_is_an_audit_and_a_scrub),
        TEST(help_combines_each_record),
        TEST(parts_give_just_their_records),
        TEST(parts_outside_their_file_are_refused),
        TEST(a_cancelled_task_stops),
        TEST(tasks_past_a_limit_are_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
