/* `serve` on a socket pair, spoken to byte by byte. */
/* wraps: poll */
#include "backend/serve.h"
#include "backend/wire.h"
#include "tests/support/sandbox.h"
#include "tests/support/unit.h"
#include "util/io.h"
#include "util/mem.h"
#include "util/thread.h"

#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

static char *root;    /* holds `allowed`, "allowed-not" and "outside" */
static char *allowed; /* for --restrict */
static int ends[2];
static pthread_t server;
static int result;
static char body[WIRE_MESSAGE_MAX + 1];
static atomic_short hurried; /* the events whose wait runs out at once */

int __real_poll(struct pollfd *waiting, nfds_t count, int timeout);

int __wrap_poll(struct pollfd *waiting, nfds_t count, int timeout)
{
    return __real_poll(waiting, count, waiting->events & hurried && timeout > 0 ? 0 : timeout);
}

static void *run_server(void *restricted)
{
    result = serve(ends[1], ends[1], restricted, restricted != NULL, NULL);
    close(ends[1]);
    return NULL;
}

static void say(const void *bytes, size_t size)
{
    assert_int_equal(io_write(ends[0], bytes, size), 0);
}

static void hear(const void *expected, size_t size)
{
    assert_int_equal(io_read(ends[0], body, size), size);
    assert_memory_equal(body, expected, size);
}

static void open_session(char **restricted, const char *greeting)
{
    assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM, 0, ends), 0);
    server = thread_start(run_server, restricted);
    hear("mpirfs\r\n\1\0\0\0", WIRE_GREETING_SIZE);
    say(greeting ? greeting : body, WIRE_GREETING_SIZE);
}

static int close_session(void)
{
    shutdown(ends[0], SHUT_WR);
    pthread_join(server, NULL);
    close(ends[0]);
    return result;
}

static int await_reply(void)
{
    int outcome = WIRE_WORKING;
    size_t size = 0;
    while (outcome == WIRE_WORKING) {
        uint8_t head[WIRE_REPLY_SIZE];
        assert_int_equal(io_read(ends[0], head, sizeof head), sizeof head);
        assert_true(wire_read_reply(head, WIRE_MESSAGE_MAX, &outcome, &size));
    }
    assert_int_equal(io_read(ends[0], body, size), size);
    body[size] = '\0';
    return outcome;
}

static int ask(enum op op, const char *name, const char *text)
{
    uint8_t head[WIRE_REQUEST_SIZE + 2 * NAME_SIZE];
    struct request request = request_for(op, name, blob_copy(text, strlen(text)));
    say(head, wire_write_request(head, &request));
    say(text, strlen(text));
    blob_drop(request.body);
    return await_reply();
}

static int hello(const char *path)
{
    return ask(OP_HELLO, "", sandbox_path(root, path));
}

static int set_up(void **state)
{
    root = sandbox_new();
    allowed = mem_format("%s/allowed", root);
    return mkdir(allowed, 0700) | mkdir(sandbox_path(root, "allowed-not"), 0700) |
           mkdir(sandbox_path(root, "outside"), 0700);
}

static int tear_down(void **state)
{
    free(allowed);
    sandbox_free(root);
    return 0;
}

/* The bytes are those of mpirfs-protocol(7), so that the format cannot drift unnoticed. */
static void a_session_in_literal_bytes(void **state)
{
    static const char put[] = "\6\0\10\0"
                              "\2\0\0\0"
                              "\65\0\0\0"
                              "header-1"
                              "hi";
    static const char get[] = "\4\0\10\10"
                              "\0\0\0\0"
                              "\0\1\0\0"
                              "header-1"
                              "header-1";
    static const char unanchored[] = "\3\1\0\10"
                                     "\0\0\0\0"
                                     "\65\0\0\0"
                                     "header-2";

    open_session(NULL, NULL);
    assert_int_equal(hello("outside"), 0);
    say(put, sizeof put - 1);
    assert_int_equal(await_reply(), 0);
    say(get, sizeof get - 1);
    hear("\0\2\0\0\0hi", 7);
    say(unanchored, sizeof unanchored - 1);
    hear("\5\22\0\0\0its header is gone", 23);
    assert_int_equal(close_session(), 0);
}

static void a_session_names_one_directory_first(void **state)
{
    open_session(NULL, NULL);
    assert_int_equal(ask(OP_GET, "header-1", ""), -EINVAL);
    assert_int_equal(ask(OP_HELLO, "", "relative"), -EINVAL);
    assert_int_equal(ask(OP_HELLO, "", ""), -EINVAL);
    assert_int_equal(hello("missing"), 0);
    assert_int_equal(hello("outside"), -EINVAL);
    assert_int_equal(ask(OP_GET, "header-1", ""), -ENODEV);
    assert_int_equal(ask(OP_CREATE, "", ""), 0);
    assert_int_equal(ask(OP_GET, "header-1", ""), -ENOENT);
    assert_int_equal(ask(OP_SCAN, "", "short"), -EINVAL);
    assert_int_equal(ask(200, "", "ignored"), -ENOSYS);
    assert_int_equal(close_session(), 0);
}

static void paths_cannot_leave_the_restriction(void **state)
{
    static const char *const paths[] = {
        "",
        "outside",
        "allowed-not",
        "allowed/..",
        "allowed/../outside",
        "allowed/link",
        "allowed/link/new",
        "allowed/link/../outside",
        "allowed/new/../../outside",
        "allowed/new/../link",
    };
    assert_int_equal(symlink("../outside", sandbox_path(allowed, "link")), 0);
    open_session(&allowed, NULL);
    for (size_t i = 0; i < COUNT_OF(paths); i++)
        assert_int_equal(hello(paths[i]), -EACCES);
    assert_int_equal(hello("outside/../allowed/a/b"), 0);
    assert_int_equal(ask(OP_CREATE, "", ""), 0);
    assert_int_equal(ask(OP_PUT, "../../../outside/header-1", "x"), -EINVAL);
    assert_int_equal(ask(OP_PUT, "header-1", "x"), 0);
    assert_int_equal(close_session(), 0);
    assert_true(sandbox_has(allowed, "a/b/header-1"));
    assert_int_equal(rmdir(sandbox_path(root, "outside")), 0);
}

static void links_cannot_leave_the_restriction_later(void **state)
{
    assert_int_equal(symlink("../outside/new", sandbox_path(allowed, "dangling")), 0);
    for (unsigned late = 0; late < 2; late++) {
        open_session(&allowed, NULL);
        assert_int_equal(hello(late ? "allowed/late" : "allowed/dangling"), 0);
        if (late)
            assert_int_equal(symlink("../outside", sandbox_path(allowed, "late")), 0);
        assert_int_equal(ask(OP_CREATE, "", ""), -EIO);
        assert_int_equal(ask(OP_PUT, "header-1", "x"), -EIO);
        assert_int_equal(close_session(), 0);
    }
    assert_int_equal(rmdir(sandbox_path(root, "outside")), 0);
}

static void a_linked_file_is_neither_read_nor_written_through(void **state)
{
    struct stat status;
    sandbox_write(root, "outside/private", "private", 7);
    assert_int_equal(symlink("../outside/private", sandbox_path(allowed, "header-1")), 0);
    open_session(&allowed, NULL);
    assert_int_equal(hello("allowed"), 0);
    assert_int_equal(ask(OP_GET, "header-1", ""), -EIO);
    assert_int_equal(ask(OP_DIGEST, "header-1", ""), -EIO);
    assert_int_equal(ask(OP_PUT, "header-1", "x"), 0);
    assert_int_equal(close_session(), 0);
    assert_int_equal(stat(sandbox_path(root, "outside/private"), &status), 0);
    assert_int_equal(status.st_size, 7);
}

static void a_size_past_its_limit_ends_the_session(void **state)
{
    static const uint8_t heads[][WIRE_REQUEST_SIZE] = {
        {OP_GET, 0, NAME_SIZE},
        {OP_GET, 0, 0, NAME_SIZE},
        {OP_HELLO, 0, 0, 0, 1, 0x10},
        {OP_PUT, 0, 0, 0, 1, 0, 0, 1},
        {OP_SCAN, 0, 0, 0, 1, 0, 0, 0x40},
        {OP_LIST, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 2},
    };
    for (size_t i = 0; i < COUNT_OF(heads); i++) {
        open_session(NULL, NULL);
        say(heads[i], sizeof heads[i]);
        assert_int_equal(close_session(), -EPROTO);
    }
    open_session(NULL, "mpirfs\r\n\2\0\0\0");
    assert_int_equal(close_session(), -EPROTONOSUPPORT);
}

static void a_write_that_is_cut_off_leaves_nothing(void **state)
{
    static const char put[] = "\6\0\10\0"
                              "\3\0\0\0"
                              "\65\0\0\0"
                              "header-1"
                              "hi";
    open_session(NULL, NULL);
    assert_int_equal(hello("outside"), 0);
    say(put, sizeof put - 1);
    assert_int_equal(close_session(), 0);
    assert_int_equal(rmdir(sandbox_path(root, "outside")), 0);
}

static void a_client_that_stops_reading_is_left(void **state)
{
    static uint8_t file[4 << 20];
    const struct request get = request_for(OP_GET, "header-1", NULL);
    uint8_t head[WIRE_REQUEST_SIZE + 2 * NAME_SIZE];

    sandbox_write(root, "outside/header-1", file, sizeof file);
    open_session(NULL, NULL);
    assert_int_equal(hello("outside"), 0);
    hurried = POLLOUT;
    say(head, wire_write_request(head, &get));
    assert_int_equal(close_session(), -ETIMEDOUT);
    hurried = 0;
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_session_in_literal_bytes),
        TEST(a_session_names_one_directory_first),
        TEST(paths_cannot_leave_the_restriction),
        TEST(links_cannot_leave_the_restriction_later),
        TEST(a_linked_file_is_neither_read_nor_written_through),
        TEST(a_size_past_its_limit_ends_the_session),
        TEST(a_write_that_is_cut_off_leaves_nothing),
        TEST(a_client_that_stops_reading_is_left),
    };
    signal(SIGPIPE, SIG_IGN);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
