#include "fs/mount/loop.h"

#include "util/mem.h"
#include "util/thread.h"

#include <errno.h>
#include <fuse_lowlevel.h>
#include <poll.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/param.h>
#include <unistd.h>

enum {
    LINGER_NS = 50000,
    CROWDED_NS = 500000, /* a yield this long gave the core to other work */
    CROWDED_REST = 10,   /* times as long, without lingering */
    TICK_MS = 1
};

struct loop {
    struct fuse_session *fuse;
    loop_handler *handle;
    void *context;
    int device;
    int stop_event, work_event; /* the second ends loop_run's doze */
    unsigned limit;
    int64_t lingers_from; /* only the listener uses it */
    atomic_bool stopping; /* set under the lock */

    pthread_mutex_t lock;   /* guards the rest */
    pthread_cond_t vacancy; /* nobody is listening */
    bool listening;         /* one thread is waiting for a request */
    bool dozing;            /* loop_run has stopped ticking */
    unsigned busy, idle, count;
    uint64_t taken; /* requests so far */
    int error;
    pthread_t threads[];
};

static int64_t nanoseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}

/*
 * The caller may be waiting for this very core. But on a busy machine, a thread that yields waits
 * out another's whole turn, where a sleeper would be woken at once.
 */
static void linger(struct loop *loop, int64_t now)
{
    sched_yield();
    int64_t away = nanoseconds() - now;
    if (away > CROWDED_NS)
        loop->lingers_from = now + CROWDED_REST * MIN(away, 20 * CROWDED_NS);
}

/* The size of the next request; 0 at the end; or an error. */
static int receive(struct loop *loop, struct fuse_buf *request)
{
    int64_t deadline = nanoseconds() + LINGER_NS;

    while (!loop->stopping) {
        int size = fuse_session_receive_buf(loop->fuse, request);
        if (size != -EAGAIN && size != -EINTR)
            return size;
        int64_t now = nanoseconds();
        if (loop->lingers_from <= now && now < deadline) {
            linger(loop, now);
        } else {
            struct pollfd events[] = {{loop->device, POLLIN}, {loop->stop_event, POLLIN}};
            poll(events, COUNT_OF(events), -1);
        }
    }
    return 0;
}

static void *work(void *argument);

/* These two need the lock. */
static void recruit(struct loop *loop)
{
    if (loop->idle)
        pthread_cond_signal(&loop->vacancy);
    else if (loop->count == loop->busy && loop->count < loop->limit && !loop->stopping)
        loop->threads[loop->count++] = thread_start(work, loop);
}

static void stop(struct loop *loop, int error)
{
    if (!loop->error)
        loop->error = error;
    loop->stopping = true;
    eventfd_write(loop->stop_event, 1);
    pthread_cond_broadcast(&loop->vacancy);
}

static void *work(void *argument)
{
    struct loop *loop = argument;
    struct fuse_buf request = {0};

    pthread_mutex_lock(&loop->lock);
    while (!loop->stopping) {
        if (loop->listening) {
            loop->idle++;
            pthread_cond_wait(&loop->vacancy, &loop->lock);
            loop->idle--;
            continue;
        }
        loop->listening = true;
        pthread_mutex_unlock(&loop->lock);
        int size = receive(loop, &request);
        pthread_mutex_lock(&loop->lock);
        loop->listening = false;
        if (size <= 0) {
            stop(loop, size);
            break;
        }
        loop->taken++;
        if (++loop->busy > 1)
            recruit(loop);
        if (loop->dozing)
            eventfd_write(loop->work_event, 1);
        loop->dozing = false;
        pthread_mutex_unlock(&loop->lock);
        loop->handle(loop->context, &request);
        pthread_mutex_lock(&loop->lock);
        loop->busy--;
    }
    pthread_mutex_unlock(&loop->lock);
    free(request.mem);
    return NULL;
}

static void loop_free(struct loop *loop)
{
    if (loop->stop_event >= 0)
        close(loop->stop_event);
    if (loop->work_event >= 0)
        close(loop->work_event);
    pthread_cond_destroy(&loop->vacancy);
    pthread_mutex_destroy(&loop->lock);
    free(loop);
}

int loop_start(struct fuse_session *fuse, unsigned limit, loop_handler *handle, void *context,
               struct loop **started)
{
    struct loop *loop = mem_zeroed(1, sizeof *loop + limit * sizeof *loop->threads);

    loop->fuse = fuse;
    loop->handle = handle;
    loop->context = context;
    loop->device = fuse_session_fd(fuse);
    loop->limit = limit;
    loop->lingers_from = thread_cores() > 1 ? 0 : INT64_MAX;
    pthread_mutex_init(&loop->lock, NULL);
    cond_init(&loop->vacancy);
    loop->stop_event = eventfd(0, EFD_CLOEXEC);
    loop->work_event = eventfd(0, EFD_CLOEXEC);
    if (loop->stop_event < 0 || loop->work_event < 0 ||
        fcntl(loop->device, F_SETFL, O_NONBLOCK) != 0) {
        int error = -errno;
        loop_free(loop);
        return error;
    }
    pthread_mutex_lock(&loop->lock);
    recruit(loop);
    pthread_mutex_unlock(&loop->lock);
    *started = loop;
    return 0;
}

static bool has_requests(const struct loop *loop)
{
    return poll(&(struct pollfd){loop->device, POLLIN}, 1, 0) > 0;
}

int loop_run(struct loop *loop, int quit)
{
    pthread_mutex_lock(&loop->lock);
    while (!loop->stopping) {
        struct pollfd events[] = {
            {quit, POLLIN}, {loop->work_event, POLLIN}, {loop->stop_event, POLLIN}};
        uint64_t taken = loop->taken;
        int timeout = loop->dozing ? -1 : TICK_MS;
        eventfd_t ignored;

        pthread_mutex_unlock(&loop->lock);
        poll(events, COUNT_OF(events), timeout);
        if (events[1].revents)
            eventfd_read(loop->work_event, &ignored);
        pthread_mutex_lock(&loop->lock);

        if (events[0].revents)
            stop(loop, 0);
        else if (loop->listening)
            loop->dozing = loop->taken == taken;
        else if (loop->taken == taken || has_requests(loop))
            recruit(loop);
    }
    pthread_mutex_unlock(&loop->lock);

    /* No thread is started once the loop is stopping, so the count is final. */
    for (unsigned i = 0; i < loop->count; i++)
        pthread_join(loop->threads[i], NULL);
    int error = loop->error;
    loop_free(loop);
    return error;
}
