#include "backend/node.h"

#include "backend/allowance.h"
#include "backend/wire.h"
#include "util/mem.h"

#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <sys/queue.h>

enum {
    PIPELINE_DEPTH = 256,
    PIPE_ROOM = 48 << 10, /* bytes that can be sent to an end that does not read */
    LOOKS_PER_TIMEOUT = 4 /* at the clock, by a waiter, so that it notices its own suspension */
};

struct call {
    TAILQ_ENTRY(call) link; /* node->lock */
    bool sent;              /* node->lock */
    struct batch *batch;
    struct node *node;
    struct request request;
    /* Set once, under both locks: by the node or by the waiter that gave up */
    bool done, dawdled;
    int error;
    struct blob *reply;
    struct errmsg why;
};

struct batch {
    pthread_mutex_t lock; /* taken after a node's, never before */
    pthread_cond_t changed;
    unsigned references; /* lock: the owner, and each call in a node's queue */
    nodeset members;
    unsigned unsettled, successes, enough; /* lock; they say when the waiter has to be woken */
    struct call *calls[NODES_MAX];
};

struct node {
    struct driver *driver;
    pthread_t thread;
    atomic_uint references;
    _Atomic int64_t running_since;      /* when the first request in the queue began, or 0 */
    _Atomic struct allowance allowance; /* of that request */
    pthread_mutex_t lock;
    pthread_cond_t changed;
    TAILQ_HEAD(, call) queue; /* lock; a call stays here while it runs */
    bool closing, detached;   /* lock */
};

static void release_batch(struct batch *batch)
{
    pthread_mutex_lock(&batch->lock);
    bool last = --batch->references == 0;
    pthread_mutex_unlock(&batch->lock);
    if (!last)
        return;
    NODESET_EACH (i, batch->members) {
        blob_drop(batch->calls[i]->reply);
        free(batch->calls[i]);
    }
    pthread_cond_destroy(&batch->changed);
    pthread_mutex_destroy(&batch->lock);
    free(batch);
}

/* Takes over `reply`. */
static void settle(struct call *call, int error, struct blob *reply, const char *why)
{
    struct batch *batch = call->batch;

    pthread_mutex_lock(&batch->lock);
    if (call->done) {
        blob_drop(reply);
    } else {
        call->done = true;
        call->error = error;
        call->reply = reply;
        errmsg_write(&call->why, "%s", error ? why : "");
        batch->unsettled--;
        batch->successes += !error;
        if (!batch->unsettled || (!error && batch->successes == batch->enough))
            pthread_cond_signal(&batch->changed);
    }
    pthread_mutex_unlock(&batch->lock);
}

/* With node->lock. */
static void retire(struct node *node, struct call *call, int error, struct blob *reply,
                   const char *why)
{
    if (call == TAILQ_FIRST(&node->queue))
        node->running_since = 0;
    TAILQ_REMOVE(&node->queue, call, link);
    if (TAILQ_EMPTY(&node->queue))
        node->driver->cancelled = false;
    blob_drop(call->request.body);
    settle(call, error, reply, why);
    release_batch(call->batch);
}

static size_t size_on_wire(const struct request *request)
{
    return WIRE_REQUEST_SIZE + strlen(request->name) + strlen(request->anchor) +
           (request->body ? request->body->size : 0);
}

/*
 * The next call to send, if it may go before the earlier ones are answered. We do not read while we
 * send, so one direction must have too little in it to block: either the requests are small, or the
 * replies to all before this one are.
 */
static struct call *sendable(struct node *node)
{
    unsigned ahead = 0;
    size_t up = 0;
    size_t down = 0;
    struct call *call;

    TAILQ_FOREACH (call, &node->queue, link) {
        up += size_on_wire(&call->request);
        if (!call->sent)
            return MIN(up, down) <= PIPE_ROOM ? call : NULL;
        down += WIRE_REPLY_SIZE + call->request.reply_size;
        if (++ahead == PIPELINE_DEPTH)
            break;
    }
    return NULL;
}

struct errand {
    struct driver *driver;
    const struct request *request;
    struct blob **reply;
    struct errmsg *why;
    int error;
};

static void run_errand(void *context)
{
    struct errand *errand = context;
    errand->error =
        errand->driver->ops->finish(errand->driver, errand->request, errand->reply, errand->why);
}

static int finish(struct driver *driver, const struct request *request, struct blob **reply,
                  struct errmsg *why)
{
    struct errand errand = {driver, request, reply, why};

    if (request->gentle && !driver->ops->send)
        thread_run_gently(run_errand, &errand);
    else
        run_errand(&errand);
    return errand.error;
}

/* With node->lock, which it releases while the driver works. */
static void step(struct node *node)
{
    struct driver *driver = node->driver;
    struct call *unsent = driver->ops->send ? sendable(node) : NULL;
    struct call *call = unsent ? unsent : TAILQ_FIRST(&node->queue);
    struct blob *reply = NULL;
    struct errmsg why = {""};
    bool finished = true;
    int error = 0;

    if (!node->running_since) {
        node->allowance = allowance_for(&TAILQ_FIRST(&node->queue)->request, driver->ops->send);
        node->running_since = clock_now();
    }
    pthread_mutex_unlock(&node->lock);
    if (driver->cancelled && !call->sent) {
        error = errmsg_set(&why, -ETIMEDOUT, "it stopped responding");
    } else if (unsent) {
        error = driver->ops->send(driver, &call->request, &why);
        finished = error != 0;
    } else if (call->sent && !driver->ops->ready(driver)) {
        finished = false;
    } else {
        error = finish(driver, &call->request, &reply, &why);
    }
    if (reply && op_has_task(call->request.op) && reply->size != call->request.reply_size)
        error = errmsg_set(&why, -EPROTO, "it sent an answer of the wrong size");
    pthread_mutex_lock(&node->lock);

    if (finished) {
        driver_pulse(driver);
        retire(node, call, error, reply, why.text);
    } else {
        call->sent = true;
    }
}

static void destroy(struct node *node)
{
    node->driver->ops->close(node->driver);
    pthread_cond_destroy(&node->changed);
    pthread_mutex_destroy(&node->lock);
    free(node);
}

static void *work(void *argument)
{
    struct node *node = argument;
    pthread_mutex_lock(&node->lock);
    while (!TAILQ_EMPTY(&node->queue) || !node->closing) {
        if (TAILQ_EMPTY(&node->queue))
            pthread_cond_wait(&node->changed, &node->lock);
        else
            step(node);
    }
    bool detached = node->detached;
    pthread_mutex_unlock(&node->lock);
    if (detached)
        destroy(node);
    return NULL;
}

struct node *node_new(struct driver *driver)
{
    struct node *node = mem_zeroed(1, sizeof *node);
    node->driver = driver;
    node->references = 1;
    pthread_mutex_init(&node->lock, NULL);
    cond_init(&node->changed);
    TAILQ_INIT(&node->queue);
    node->thread = thread_start(work, node);
    return node;
}

bool node_scans_remotely(const struct node *node)
{
    return node->driver->remote;
}

bool node_is_near(const struct node *node)
{
    return !node->driver->ops->send && !node->driver->remote;
}

struct node *node_hold(struct node *node)
{
    if (node)
        atomic_fetch_add(&node->references, 1);
    return node;
}

void node_drop(struct node *node)
{
    if (!node || atomic_fetch_sub(&node->references, 1) != 1)
        return;

    /* A driver that cannot be cancelled may never return: its thread cleans up if it does. */
    pthread_t thread = node->thread;
    pthread_mutex_lock(&node->lock);
    bool detached = !TAILQ_EMPTY(&node->queue) && !node->driver->ops->send;
    node->closing = true;
    node->detached = detached;
    node->driver->cancelled = true;
    pthread_cond_signal(&node->changed);
    pthread_mutex_unlock(&node->lock);

    if (detached) {
        pthread_detach(thread);
    } else {
        pthread_join(thread, NULL);
        destroy(node);
    }
}

struct batch *batch_new(void)
{
    struct batch *batch = mem_zeroed(1, sizeof *batch);
    pthread_mutex_init(&batch->lock, NULL);
    cond_init(&batch->changed);
    batch->references = 1;
    return batch;
}

void batch_add(struct batch *batch, unsigned index, struct node *node,
               const struct request *request)
{
    struct call *call = mem_zeroed(1, sizeof *call);
    call->batch = batch;
    call->node = node_hold(node);
    call->request = *request;
    batch->calls[index] = call;
    batch->members |= nodeset_of(index);
    pthread_mutex_lock(&batch->lock);
    batch->unsettled++;
    pthread_mutex_unlock(&batch->lock);

    pthread_mutex_lock(&node->lock);
    if (node->driver->cancelled) {
        settle(call, -ETIMEDOUT, NULL, "it stopped responding");
    } else {
        blob_hold(request->body);
        pthread_mutex_lock(&batch->lock);
        batch->references++;
        pthread_mutex_unlock(&batch->lock);
        TAILQ_INSERT_TAIL(&node->queue, call, link);
        pthread_cond_signal(&node->changed);
    }
    pthread_mutex_unlock(&node->lock);
}

/*
 * Fails everything queued at the node, so that no other waiter sits out a timeout of its own. If
 * `late` was answered at the last moment, the node is alive and the others are spared.
 */
static void give_up(struct call *late, int64_t timeout)
{
    struct node *node = late->node;
    const bool dawdled = clock_now() - node->driver->pulse < timeout / 2;
    struct errmsg why;
    struct call *call;

    if (dawdled)
        errmsg_write(&why, "it did not answer in time, though it kept saying that it was at work");
    else
        errmsg_write(&why, "it did not answer within %g s", (double)timeout / 1000);
    pthread_mutex_lock(&node->lock);
    if (!late->done) {
        late->dawdled = dawdled;
        node->driver->cancelled = true;
        TAILQ_FOREACH (call, &node->queue, link)
            settle(call, -ETIMEDOUT, NULL, why.text);
    }
    pthread_mutex_unlock(&node->lock);
}

static int64_t deadline(const struct call *call, int64_t timeout)
{
    const struct node *node = call->node;
    const int64_t since = node->running_since;
    const int64_t silent = node->driver->pulse + timeout;

    if (!since)
        return silent;
    return MIN(silent, allowance_end(node->allowance, since, node->driver->moved, timeout));
}

nodeset batch_wait(struct batch *batch, unsigned enough, int64_t timeout)
{
    int64_t stragglers_due = CLOCK_NEVER;
    int64_t awake_since = clock_now();
    int64_t now = awake_since;

    timeout = MIN(timeout, ALLOWANCE_TIMEOUT_MAX);
    const int64_t look = timeout / LOOKS_PER_TIMEOUT + 1;
    pthread_mutex_lock(&batch->lock);
    batch->enough = enough;
    for (;;) {
        /* While we were suspended, no node could be heard, so each gets a whole timeout anew. */
        const int64_t before = now;
        now = clock_now();
        awake_since = now - before > 2 * look ? now : awake_since;

        nodeset succeeded = 0;
        struct call *first_due = NULL;
        int64_t due = CLOCK_NEVER;
        NODESET_EACH (i, batch->members) {
            struct call *call = batch->calls[i];
            int64_t own_due = deadline(call, timeout);
            if (call->done && !call->error)
                succeeded |= nodeset_of(i);
            if (!call->done && own_due < due) {
                first_due = call;
                due = own_due;
            }
        }
        if (!first_due) {
            pthread_mutex_unlock(&batch->lock);
            return succeeded;
        }
        if (stragglers_due == CLOCK_NEVER && nodeset_count(succeeded) >= enough)
            stragglers_due = now + timeout;
        due = MAX(MIN(due, stragglers_due), awake_since + timeout);
        if (now < due) {
            cond_wait_until(&batch->changed, &batch->lock, MIN(due, now + look));
        } else {
            pthread_mutex_unlock(&batch->lock);
            give_up(first_due, timeout);
            pthread_mutex_lock(&batch->lock);
        }
    }
}

nodeset batch_members(const struct batch *batch)
{
    return batch->members;
}

int batch_error(const struct batch *batch, unsigned index)
{
    return batch->calls[index]->error;
}

const char *batch_message(const struct batch *batch, unsigned index)
{
    return batch->calls[index]->why.text;
}

struct blob *batch_reply(const struct batch *batch, unsigned index)
{
    return batch->calls[index]->reply;
}

bool batch_dawdled(const struct batch *batch, unsigned index)
{
    return batch->calls[index]->dawdled;
}

void batch_free(struct batch *batch)
{
    if (!batch)
        return;
    NODESET_EACH (i, batch->members)
        node_drop(batch->calls[i]->node);
    release_batch(batch);
}

int node_call(struct node *node, const struct request *request, int64_t timeout,
              struct blob **reply, struct errmsg *why)
{
    struct batch *batch = batch_new();
    batch_add(batch, 0, node, request);
    batch_wait(batch, 1, timeout);
    int error = batch_error(batch, 0);
    if (error)
        errmsg_write(why, "%s", batch_message(batch, 0));
    else if (reply)
        *reply = blob_hold(batch_reply(batch, 0));
    batch_free(batch);
    return error;
}
