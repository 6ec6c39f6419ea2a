/* Both ends of the control channel, around a stand-in volume whose repair never ends by itself. */
/* wraps: folder_post folder_in_use status_get upkeep_repair volume_save file_fetch */
/* wraps: volume_is_read_only */
#include "fs/mount/control.h"
#include "fs/mount/control_client.h"
#include "fs/mount/control_line.h"
#include "tests/support/unit.h"
#include "util/io.h"
#include "util/mem.h"
#include "util/thread.h"

#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    PATIENCE = 60000,
    MANY = 200000
};

#define LOCATION "/new/\xff\n"

static struct folder folder = {.path = "/"};
static struct control *control;
static char notice[FOLDER_NOTICE_SIZE];
static atomic_bool repairing;
static atomic_int sync_error;
static struct errmsg why;

bool __wrap_volume_is_read_only(const struct volume *volume)
{
    return false;
}

int __wrap_folder_post(struct folder *posted, const char *text)
{
    snprintf(notice, sizeof notice, "%s", text);
    return 0;
}

bool __wrap_folder_in_use(const struct folder *asked, char text[FOLDER_NOTICE_SIZE])
{
    memcpy(text, notice, sizeof notice);
    return true;
}

void __wrap_status_get(struct volume *volume, struct status *status)
{
    scheme_choose(&status->scheme, &(struct scheme_wish){0}, NULL);
    strcpy(status->backends[2].location, LOCATION);
    status->counters.rounds = 7;
}

int __wrap_upkeep_repair(struct volume *volume, const struct repair *repair,
                         const struct progress *progress, struct findings *findings,
                         struct errmsg *cause)
{
    if (repair->count != 1 || repair->replacements->index != 3 || repair->full ||
        !repair->discard_forks || strcmp(repair->replacements->location, LOCATION) != 0)
        return errmsg_set(cause, -EDOM, "another replacement");
    repairing = true;
    while (progress->report(progress->context, "mending", 1, 2))
        clock_sleep_until(clock_now() + 1);
    repairing = false;
    return -EINTR;
}

int __wrap_volume_save(struct volume *volume, struct errmsg *cause)
{
    return errmsg_set(cause, sync_error, "full \xff");
}

int __wrap_file_fetch(struct volume *volume, const uint64_t *inos, size_t count,
                      const struct progress *progress, struct errmsg *cause)
{
    return count == MANY && inos[MANY - 1] == (1ULL << 60) + MANY - 1 ? 0 : -EIO;
}

static int start(void **state)
{
    sync_error = 0;
    return control_start(NULL, &folder, &control, &why);
}

static int finish(void **state)
{
    control_stop(control);
    control_finish(control, 0, &why);
    return 0;
}

static struct control_client *reach(void)
{
    struct control_client *client;
    assert_int_equal(control_client_open(&folder, PATIENCE, &client, &why), 0);
    return client;
}

/* Takes `request`. */
static int call(struct control_client *client, json_t *request, const struct progress *progress)
{
    json_t *report;
    int error = control_client_call(client, request, progress, &report, &why);
    json_decref(report);
    json_decref(request);
    return error;
}

static int call_once(json_t *request)
{
    struct control_client *client = reach();
    int error = call(client, request, NULL);
    control_client_close(client);
    return error;
}

static bool until_a_stage(void *context, const char *stage, uint64_t done, uint64_t total)
{
    return !stage || strcmp(stage, "mending") != 0 || done != 1 || total != 2;
}

/* Leaves the repair running, and its client connected. */
static struct control_client *start_repair(void)
{
    struct control_client *client = reach();
    json_t *request =
        control_job_repair(&(struct replacement){3, LOCATION}, 1, REPAIR_DISCARD_FORK);
    assert_int_equal(call(client, request, &(struct progress){until_a_stage}), -EINTR);
    assert_true(repairing);
    return client;
}

static void status_answers_during_a_repair(void **state)
{
    struct control_client *repairer = start_repair();
    struct control_client *client = reach();
    json_t *request = control_job_plain("status");
    json_t *report;

    assert_int_equal(control_client_pid(client), getpid());
    assert_int_equal(control_client_call(client, request, NULL, &report, &why), 0);
    assert_true(repairing);
    assert_int_equal(report_count(report, "rounds"), 7);
    assert_true(report_says(json_array_get(json_object_get(report, "backends"), 2), "location",
                            "/new/\\xff\n"));
    json_decref(report);
    json_decref(request);
    control_client_close(client);
    control_client_close(repairer);
}

static void hanging_up_interrupts(void **state)
{
    control_client_close(start_repair());
    for (int64_t due = clock_now() + PATIENCE; repairing && clock_now() < due;)
        clock_sleep_until(clock_now() + 1);
    assert_false(repairing);
}

static void stopping_interrupts_and_says_so(void **state)
{
    struct control_client *repairer = start_repair();
    struct control_client *idle = reach();
    struct control_client *late;

    finish(state);
    assert_false(repairing);
    assert_int_equal(control_client_await(repairer, NULL, &why), -ESHUTDOWN);
    assert_int_equal(control_client_open(&folder, PATIENCE, &late, &why), -ESRCH);
    control_client_close(idle);
    control_client_close(repairer);
}

static void umount_hears_how_closing_went(void **state)
{
    sync_error = -ENOSPC;
    assert_int_equal(call_once(control_job_plain("umount")), -ENOSPC);
    assert_string_equal(why.text, "full \\xff");

    sync_error = 0;
    struct control_client *client = reach();
    assert_int_equal(call(client, control_job_plain("umount"), NULL), 0);
    control_stop(control);
    control_finish(control, -EIO, &(struct errmsg){"the last commit failed"});
    assert_int_equal(control_client_await(client, NULL, &why), -EIO);
    assert_string_equal(why.text, "the last commit failed");
    control_client_close(client);
}

/* As when a busy mount refuses umount again and again. */
static void places_are_reused(void **state)
{
    for (unsigned i = 0; i < 300; i++)
        assert_int_equal(call_once(control_job_plain(i % 2 ? "umount" : "status")), 0);
}

static void a_long_request_arrives_whole(void **state)
{
    uint64_t *inos = mem_zeroed(MANY, sizeof *inos);
    for (size_t i = 0; i < MANY; i++)
        inos[i] = (1ULL << 60) + i;
    assert_int_equal(call_once(control_job_fetch(inos, MANY)), 0);
    free(inos);
}

static void malformed_requests_are_refused(void **state)
{
    static const char *const requests[] = {
        "{}",
        "{\"command\": \"format\"}",
        "{\"command\": \"fetch\", \"inodes\": [\"1\"]}",
        "{\"command\": \"repair\"}",
        "{\"command\": \"repair\", \"replace\": [{\"index\": 4294967299, \"location\": [47]}]}",
        "{\"command\": \"repair\", \"replace\": [{\"index\": 3, \"location\": [47, 0]}]}",
    };
    for (size_t i = 0; i < COUNT_OF(requests); i++)
        assert_int_equal(call_once(json_loads(requests[i], 0, NULL)), -EPROTO);
}

static void lines_are_bounded(void **state)
{
    FILE *file = tmpfile();
    struct control_line line = {.fd = fileno(file)};
    json_t *message;

    assert_int_equal(io_write(line.fd, "[]\n{}\n", 6), 0);
    assert_int_equal(ftruncate(line.fd, 2 * (off_t)CONTROL_LINE_MAX), 0);
    lseek(line.fd, 0, SEEK_SET);
    assert_int_equal(control_line_receive(&line, CLOCK_NEVER, &message), -EBADMSG);
    assert_int_equal(control_line_receive(&line, CLOCK_NEVER, &message), 0);
    json_decref(message);
    assert_int_equal(control_line_receive(&line, CLOCK_NEVER, &message), -EMSGSIZE);
    control_line_clear(&line);
    fclose(file);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(status_answers_during_a_repair, start, finish),
        cmocka_unit_test_setup_teardown(hanging_up_interrupts, start, finish),
        cmocka_unit_test_setup(stopping_interrupts_and_says_so, start),
        cmocka_unit_test_setup(umount_hears_how_closing_went, start),
        cmocka_unit_test_setup_teardown(places_are_reused, start, finish),
        cmocka_unit_test_setup_teardown(a_long_request_arrives_whole, start, finish),
        cmocka_unit_test_setup_teardown(malformed_requests_are_refused, start, finish),
        cmocka_unit_test(lines_are_bounded),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
