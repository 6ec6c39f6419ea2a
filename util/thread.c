#include "util/thread.h"

#include "util/mem.h"

#include <errno.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/param.h>
#include <sys/resource.h>
#include <time.h>

enum {
    GENTLE_NICENESS = 10
};

static struct timespec to_timespec(int64_t time)
{
    return (struct timespec){time / 1000, time % 1000 * 1000000};
}

int64_t clock_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

void clock_sleep_until(int64_t time)
{
    struct timespec until = to_timespec(time);
    while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL) == EINTR)
        continue;
}

void cond_init(pthread_cond_t *cond)
{
    pthread_condattr_t attributes;
    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    pthread_cond_init(cond, &attributes);
    pthread_condattr_destroy(&attributes);
}

void cond_wait_until(pthread_cond_t *cond, pthread_mutex_t *mutex, int64_t time)
{
    struct timespec until = to_timespec(time);
    if (time == CLOCK_NEVER)
        pthread_cond_wait(cond, mutex);
    else
        pthread_cond_timedwait(cond, mutex, &until);
}

bool thread_try_start(pthread_t *thread, void *(*run)(void *), void *argument)
{
    sigset_t blocked;
    sigset_t before;

    sigfillset(&blocked);
    sigdelset(&blocked, SIGBUS);
    sigdelset(&blocked, SIGSEGV);
    pthread_sigmask(SIG_SETMASK, &blocked, &before);
    const bool started = pthread_create(thread, NULL, run, argument) == 0;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return started;
}

pthread_t thread_start(void *(*run)(void *), void *argument)
{
    pthread_t thread;

    if (!thread_try_start(&thread, run, argument))
        abort();
    return thread;
}

struct errand {
    void (*run)(void *context);
    void *context;
};

static void *run_gently(void *argument)
{
    const struct errand *errand = argument;

    setpriority(PRIO_PROCESS, 0, getpriority(PRIO_PROCESS, 0) + GENTLE_NICENESS);
    errand->run(errand->context);
    return NULL;
}

/* On Linux niceness belongs to a thread, and cannot be taken back. */
void thread_run_gently(void (*run)(void *context), void *context)
{
    struct errand errand = {run, context};
    pthread_t thread;

    if (thread_try_start(&thread, run_gently, &errand))
        pthread_join(thread, NULL);
    else
        run(context);
}

unsigned thread_cores(void)
{
    cpu_set_t set;
    return sched_getaffinity(0, sizeof set, &set) == 0 ? (unsigned)CPU_COUNT(&set) : 1;
}

struct loop {
    atomic_size_t next;
    size_t count;
    void (*work)(void *context, size_t i);
    void *context;
};

static void *run_loop(void *argument)
{
    struct loop *loop = argument;
    for (size_t i; (i = atomic_fetch_add(&loop->next, 1)) < loop->count;)
        loop->work(loop->context, i);
    return NULL;
}

/* Fresh threads, not a pool: one that hangs on a dead disk must hold up no other backend. */
void thread_each(unsigned threads, size_t count, void (*work)(void *context, size_t i),
                 void *context)
{
    struct loop loop = {0, count, work, context};
    size_t others = MAX(MIN(threads, count), 1) - 1;
    pthread_t *started = mem_zeroed(others, sizeof *started);
    size_t running = 0;

    while (running < others && thread_try_start(&started[running], run_loop, &loop))
        running++;
    run_loop(&loop);
    for (size_t i = 0; i < running; i++)
        pthread_join(started[i], NULL);
    free(started);
}
