/* Batches over backends that hang, crawl or misbehave. */
#include "backend/node.h"
#include "tests/support/unit.h"
#include "util/mem.h"

#include <semaphore.h>
#include <stdlib.h>

enum {
    SHORT = 50, /* a timeout that is meant to expire */
    LONG = 60000
};

/* Holds each request until `gate` is posted. */
struct fake {
    struct driver driver;
    sem_t gate, closed;
    int64_t busy_for; /* or else works this long, with a pulse, or until cancelled */
    atomic_uint finished;
};

static int finish(struct driver *driver, const struct request *request, struct blob **reply,
                  struct errmsg *why)
{
    struct fake *fake = (struct fake *)driver;
    if (!fake->busy_for)
        sem_wait(&fake->gate);
    for (int64_t end = clock_now() + fake->busy_for; clock_now() < end && !driver->cancelled;) {
        driver_pulse(driver);
        clock_sleep_until(clock_now() + 1);
    }
    fake->finished++;
    *reply = request->body ? blob_hold(request->body) : blob_new(0);
    return 0;
}

static void close_fake(struct driver *driver)
{
    sem_post(&((struct fake *)driver)->closed);
}

static struct node *start(struct fake *fake, unsigned passes, int64_t busy_for)
{
    static const struct driver_ops ops = {.finish = finish, .close = close_fake};
    *fake = (struct fake){{&ops}, .busy_for = busy_for};
    sem_init(&fake->gate, 0, passes);
    sem_init(&fake->closed, 0, 0);
    return node_new(&fake->driver);
}

static void stop(struct fake *fake, struct node *node)
{
    node_drop(node);
    sem_wait(&fake->closed);
}

static const struct request ping = {OP_LIST};

static void a_hung_node_is_refused_until_it_returns(void **state)
{
    struct fake fake;
    struct node *node = start(&fake, 0, 0);
    struct batch *first = batch_new();
    struct errmsg why;

    batch_add(first, 63, node, &ping);
    assert_int_equal(node_call(node, &ping, SHORT, NULL, &why), -ETIMEDOUT);
    assert_string_equal(why.text, "it did not answer within 0.05 s");
    assert_int_equal(batch_wait(first, 1, CLOCK_NEVER), 0);
    assert_int_equal(batch_error(first, 63), -ETIMEDOUT);
    assert_int_equal(node_call(node, &ping, CLOCK_NEVER, NULL, NULL), -ETIMEDOUT);
    batch_free(first);

    sem_post(&fake.gate);
    sem_post(&fake.gate);
    while (fake.driver.cancelled)
        clock_sleep_until(clock_now() + 1);
    assert_in_range(fake.finished, 0, 1); /* what timed out in the queue never ran */
    assert_int_equal(node_call(node, &ping, CLOCK_NEVER, NULL, NULL), 0);
    stop(&fake, node);
}

static void dropping_a_hung_node_does_not_wait(void **state)
{
    static struct fake fake;
    struct node *node = start(&fake, 0, 0);
    struct request put = {OP_PUT, .body = blob_copy("kept", 4)};

    assert_int_equal(node_call(node, &put, SHORT, NULL, NULL), -ETIMEDOUT);
    blob_drop(put.body);
    node_drop(node);
    sem_post(&fake.gate);
    sem_wait(&fake.closed);
}

static void steady_work_may_outlast_the_timeout(void **state)
{
    struct fake fake;
    struct node *node = start(&fake, 0, 1300);
    assert_int_equal(node_call(node, &ping, 1000, NULL, NULL), 0);
    stop(&fake, node);
}

static void a_straggler_is_left_behind_despite_its_pulse(void **state)
{
    static struct fake fakes[2];
    struct node *nodes[] = {start(&fakes[0], 1, 0), start(&fakes[1], 0, LONG)};
    struct batch *batch = batch_new();

    batch_add(batch, 0, nodes[0], &ping);
    assert_int_equal(batch_wait(batch, 1, LONG), nodeset_of(0));
    batch_add(batch, 1, nodes[1], &ping);
    assert_int_equal(batch_wait(batch, 1, SHORT), nodeset_of(0));
    assert_int_equal(batch_members(batch), 3);
    assert_int_equal(batch_error(batch, 1), -ETIMEDOUT);
    batch_free(batch);
    for (size_t i = 0; i < COUNT_OF(nodes); i++)
        stop(&fakes[i], nodes[i]);
}

static void a_pulse_cannot_prolong_a_listing_for_ever(void **state)
{
    static struct fake fake;
    struct node *node = start(&fake, 0, LONG);
    assert_int_equal(node_call(node, &ping, SHORT, NULL, NULL), -ETIMEDOUT);
    stop(&fake, node);
}

static void an_answer_of_the_wrong_size_is_refused(void **state)
{
    struct fake fake;
    struct node *node = start(&fake, 1, 0);
    const struct request scan = {OP_SCAN, .reply_size = 1};
    assert_int_equal(node_call(node, &scan, LONG, NULL, NULL), -EPROTO);
    stop(&fake, node);
}

struct crowd {
    struct node *node;
    atomic_uint right;
};

static void echo(void *context, size_t i)
{
    struct crowd *crowd = context;
    struct request request = {OP_PUT, .body = blob_new(i)};
    struct blob *reply = NULL;

    crowd->right += node_call(crowd->node, &request, LONG, &reply, NULL) == 0 && reply->size == i;
    blob_drop(reply);
    blob_drop(request.body);
}

static void callers_share_a_node(void **state)
{
    struct fake fake;
    struct crowd crowd = {start(&fake, 1000, 0)};
    thread_each(8, 1000, echo, &crowd);
    assert_int_equal(crowd.right, 1000);
    stop(&fake, crowd.node);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_hung_node_is_refused_until_it_returns),
        cmocka_unit_test(dropping_a_hung_node_does_not_wait),
        cmocka_unit_test(steady_work_may_outlast_the_timeout),
        cmocka_unit_test(a_straggler_is_left_behind_despite_its_pulse),
        cmocka_unit_test(a_pulse_cannot_prolong_a_listing_for_ever),
        cmocka_unit_test(an_answer_of_the_wrong_size_is_refused),
        cmocka_unit_test(callers_share_a_node),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
