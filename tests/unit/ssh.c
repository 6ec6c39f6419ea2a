/* The client's end of the node protocol. This program is its own --rsh, acting out a host. */
/* wraps: io_write */
#include "backend/listing.h"
#include "backend/location.h"
#include "backend/rsh.h"
#include "backend/serve.h"
#include "backend/wire.h"
#include "tests/support/cluster.h"
#include "tests/support/sandbox.h"
#include "tests/support/unit.h"
#include "util/io.h"
#include "util/mem.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    LONG = 60000
};

#define GREETED                                                                                    \
    "mpirfs\r\n\1\0\0\0"                                                                           \
    "\0\0\0\0\0"
#define OUTPUT(text) text, sizeof(text) - 1

/* Hosts that never get as far as serving. */
static const struct script {
    const char *name, *output;
    size_t size;
    const char *complaint;
    int status, error;
    const char *cause;
} scripts[] = {
    {"key", OUTPUT(""), "me@key: Permission denied (publickey).\r\n", 255, -ENOTCONN, "our key"},
    {"stranger", OUTPUT(""), "Host key verification failed.\r\n", 255, -ENOTCONN, "host key is"},
    {"bare", OUTPUT(""), "sh: mpirfs: not found\n", 127, -ENOTCONN, "--remote-path"},
    {"chatty", OUTPUT("Welcome!\n" GREETED), "", 0, -EPROTO, "printed text (\"Welcome!"},
    {"newer", OUTPUT("mpirfs\r\n\2\0\0\0"), "", 1, -EPROTO, "version 2"},
    {"cut", OUTPUT(GREETED "\0\65\0\0\0half"), "", 0, -ENOTCONN, "connection ended"},
    {"greedy", OUTPUT(GREETED "\0\66\0\0\0"), "", 0, -EPROTO, "breaks the node protocol"},
    {"wordy", OUTPUT(GREETED "\2\1\2\0\0"), "", 0, -EPROTO, "breaks the node protocol"},
    {"novel", OUTPUT(GREETED "\1\0\0\0\0\77\3\0\0\0odd"), "", 0, -EIO, "odd"},
};

static const char *host; /* that this process acts out */

int __real_io_write(int fd, const void *bytes, size_t size);

/* Writes to a file, as opposed to the connection, are where the other hosts fail. */
int __wrap_io_write(int fd, const void *bytes, size_t size)
{
    if (host && fd != STDOUT_FILENO) {
        if (strcmp(host, "stopping") == 0)
            raise(SIGSTOP);
        if (strcmp(host, "dying") == 0)
            _exit(1);
        if (strcmp(host, "slow") == 0 && size > 1)
            clock_sleep_until(clock_now() + 350);
    }
    return __real_io_write(fd, bytes, size);
}

static int act(void)
{
    char input[64];
    for (const struct script *script = scripts; script < scripts + COUNT_OF(scripts); script++) {
        if (strcmp(host, script->name) != 0)
            continue;
        fputs(script->complaint, stderr);
        io_write(STDOUT_FILENO, script->output, script->size);
        if (script->size) /* the greeting, a hello for "/x", and a request if that succeeded */
            io_read(STDIN_FILENO, input, script->size > WIRE_GREETING_SIZE ? 38 : 26);
        return script->status;
    }
    return serve(STDIN_FILENO, STDOUT_FILENO, NULL, 0, NULL) != 0;
}

static struct node *connect_to(const char *name, const char *path)
{
    char *text = mem_format("ssh://%s%s", name, path);
    struct node *node = node_new(location_open(text, &(struct transport){"/proc/self/exe"}, 1));
    free(text);
    return node;
}

static void failures_name_the_host_and_the_cause(void **state)
{
    const struct request request = request_for(OP_CREATE, "", NULL);
    for (const struct script *script = scripts; script < scripts + COUNT_OF(scripts); script++) {
        struct node *node = connect_to(script->name, "/x");
        struct errmsg why;
        int error = node_call(node, &request, LONG, NULL, &why);
        if (error != script->error || !name_starts(why.text, script->name) ||
            !strstr(why.text, script->cause))
            fail_msg("%s: %d, %s", script->name, error, why.text);
        node_drop(node);
    }
}

static void only_a_dropped_connection_is_tried_again(void **state)
{
    static const struct {
        struct rsh rsh;
        bool dropped;
    } cases[] = {
        {{.said = "kex_exchange_identification: Connection closed by remote host"}, true},
        {{.said = "Connection closed by 192.0.2.1 port 22"}, true},
        {{.said = "Connection reset by 192.0.2.1 port 22"}, true},
        {{.said = "ssh: connect to host a port 22: Connection refused"}, false},
        {{.said = "j: Permission denied (publickey). Connection closed by UNKNOWN port 65535"},
         false},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_int_equal(rsh_was_dropped(&cases[i].rsh), cases[i].dropped);
}

static void a_missing_rsh_is_explained(void **state)
{
    struct node *node = node_new(location_open("ssh://a/x", &(struct transport){"/dev/null/x"}, 1));
    struct errmsg why;
    assert_int_equal(node_call(node, &(struct request){OP_LIST}, LONG, NULL, &why), -ENOTCONN);
    assert_non_null(strstr(why.text, "cannot run /dev/null/x"));
    node_drop(node);
}

static void rounds_work_on_a_mix_of_nodes_and_directories(void **state)
{
    struct cluster *cluster = cluster_new((struct scheme_wish){0}, 4096, (uint32_t[]){70, 9, 0});
    const struct shape shape = {64, 2};
    size_t *slots = cluster_pick(cluster, shape);

    NODESET_EACH (node, 0x8b) {
        node_drop(cluster->scan.nodes[node]);
        cluster->scan.nodes[node] = connect_to("sound", cluster->paths[node]);
    }
    struct round *round = round_run(&cluster->scan, shape, slots, 0);
    assert_true(cluster_decodes(cluster, round, shape, slots));
    round_free(round);
    free(slots);
    cluster_free(cluster);
}

/* Queues writes of the given sizes all at once, and returns those that succeeded. */
static nodeset put_all(struct node *node, const size_t *sizes, unsigned count, int64_t timeout)
{
    struct batch *batch = batch_new();
    for (unsigned i = 0; i < count; i++) {
        struct request put = {OP_PUT, .body = blob_new(sizes[i]), .reply_size = 99};
        snprintf(put.name, sizeof put.name, sizes[i] ? "segment-%u" : "invalid-%u", i);
        memset(put.body->bytes, 'x', sizes[i]);
        batch_add(batch, i, node, &put);
        blob_drop(put.body);
    }
    nodeset succeeded = batch_wait(batch, count, timeout);
    batch_free(batch);
    return succeeded;
}

static void pipelined_writes_get_their_own_replies(void **state)
{
    static const size_t sizes[] = {1, 3 << 20, 0, 5, 6, 0, 3 << 20, 8};
    const struct request get = request_for(OP_GET, "segment-6", NULL);
    char *root = sandbox_new();
    struct node *node = connect_to("sound", sandbox_path(root, "it's \"$(odd)\""));
    struct request create = request_for(OP_CREATE, "", NULL);
    struct blob *file = NULL;

    assert_int_equal(node_call(node, &create, LONG, NULL, NULL), 0);
    assert_int_equal(put_all(node, sizes, COUNT_OF(sizes), LONG), 0xdb);
    assert_int_equal(node_call(node, &get, LONG, &file, NULL), 0);
    assert_int_equal(file->size, sizes[6]);
    assert_true(sandbox_has(root, "it's \"$(odd)\"/segment-7"));
    blob_drop(file);
    node_drop(node);
    sandbox_free(root);
}

/* The first write takes longer than the timeout, while the second fills the connection. */
static void heartbeats_cover_a_slow_write(void **state)
{
    char *root = sandbox_new();
    struct node *node = connect_to("slow", root);
    assert_int_equal(put_all(node, (size_t[]){FILE_SIZE_MAX, 4 << 20}, 2, 2200), 3);
    node_drop(node);
    sandbox_free(root);
}

static void a_lost_node_is_reconnected_and_leaves_no_lock(void **state)
{
    static const char *const hosts[] = {"dying", "stopping"};
    const struct request lock = {OP_LIST, LIST_BRIEF | LIST_LOCK_EXCLUSIVE, .reply_size = 99};
    char *root = sandbox_new();

    for (size_t i = 0; i < COUNT_OF(hosts); i++) {
        struct node *node = connect_to(hosts[i], root);
        struct blob *reply = NULL;
        struct listing listing;
        int error;

        assert_int_equal(node_call(node, &lock, LONG, NULL, NULL), 0);
        assert_int_equal(put_all(node, (size_t[]){1, 1, 3 << 20}, 3, 300), 0);
        while ((error = node_call(node, &lock, LONG, &reply, NULL)) == -ETIMEDOUT)
            clock_sleep_until(clock_now() + 5);
        assert_int_equal(error, 0);
        assert_int_equal(listing_decode(reply, &listing), 0);
        assert_false(listing.locked_by_other);
        blob_drop(reply);
        node_drop(node);
    }
    sandbox_free(root);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(failures_name_the_host_and_the_cause),
        cmocka_unit_test(only_a_dropped_connection_is_tried_again),
        cmocka_unit_test(a_missing_rsh_is_explained),
        cmocka_unit_test(rounds_work_on_a_mix_of_nodes_and_directories),
        cmocka_unit_test(pipelined_writes_get_their_own_replies),
        cmocka_unit_test(heartbeats_cover_a_slow_write),
        cmocka_unit_test(a_lost_node_is_reconnected_and_leaves_no_lock),
    };
    if (argc > 3) { /* ... HOST mpirfs serve */
        host = argv[argc - 3];
        _exit(act());
    }
    return cmocka_run_group_tests(tests, NULL, NULL);
}
