/* wraps: clock_gettime clock_nanosleep RAND_bytes RAND_bytes_ex thread_cores setpriority */
/* wraps: pthread_create pthread_join pthread_detach pthread_mutex_lock pthread_mutex_unlock */
/* wraps: pthread_cond_wait pthread_cond_timedwait pthread_cond_signal pthread_cond_broadcast */
#include "tests/life/scheduler.h"

#include "tests/life/story.h"
#include "tests/support/dice.h"
#include "util/mem.h"
#include "util/thread.h"

#include <errno.h>
#include <execinfo.h>
#include <stdlib.h>
#include <sys/param.h>
#include <sys/queue.h>
#include <ucontext.h>
#include <unistd.h>

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/common_interface_defs.h>
#else
#define __sanitizer_start_switch_fiber(saved, stack, size) ((void)(saved))
#define __sanitizer_finish_switch_fiber(saved, stack, size)
#endif

enum {
    PATIENCE = 3600 * 1000, /* for one piece of work, while its process is not suspended */
    PREEMPTION = 24,        /* one in so many locks is a point where another thread may run */
    EPOCH = 1700000000,
    STACK_SIZE = 512 << 10,
};

/* A thread is a coroutine, which costs far less to start and to switch to. */
struct task {
    LIST_ENTRY(task) link;
    ucontext_t context;
    void *stack;
    struct process *process;
    void *(*run)(void *);
    void *argument;
    const void *event; /* that it waits for; or NULL */
    int64_t until;
    unsigned locks; /* that it holds */
    bool ended;
};

static LIST_HEAD(, task) tasks;
static void **spare_stacks;
static size_t spare_count;
static struct task *self;
static struct process *exclusive; /* the observer that is at work */
static unsigned lock_waiters;
static bool showing;
static int64_t now = 1000;

int __real_pthread_mutex_unlock(pthread_mutex_t *mutex);

static int64_t ready_at(const struct task *task)
{
    const struct process *process = task->process;

    if (process && (process->dead || (exclusive && process != exclusive)))
        return CLOCK_NEVER;
    return MAX(task->event ? task->until : 0, process ? process->wakes_at : 0);
}

static struct task *choose(void)
{
    struct task *task;
    int64_t soonest = CLOCK_NEVER;
    size_t count = 0;

    LIST_FOREACH(task, &tasks, link)
    {
        const int64_t time = MAX(ready_at(task), now);
        count = time < soonest ? 1 : count + (time == soonest);
        soonest = MIN(soonest, time);
    }
    now = soonest;
    size_t skipped = dice_below(count);
    LIST_FOREACH(task, &tasks, link)
    {
        if (ready_at(task) <= now && !skipped--)
            break;
    }
    task->event = NULL;
    return task;
}

static void yield(void)
{
    struct task *last = self;
    void *saved = NULL;

    self = choose();
    if (self == last)
        return;
    __sanitizer_start_switch_fiber(&saved, self->stack, STACK_SIZE);
    swapcontext(&last->context, &self->context);
    __sanitizer_finish_switch_fiber(saved, NULL, NULL);
}

void scheduler_wait(const void *event, int64_t until)
{
    self->event = event ? event : self;
    self->until = until;
    yield();
    if (showing && self->process) {
        void *frames[16];
        tell("a thread waits in:");
        backtrace_symbols_fd(frames, backtrace(frames, COUNT_OF(frames)), STDOUT_FILENO);
        self->event = self;
        self->until = CLOCK_NEVER;
        yield();
    }
}

void scheduler_wake(const void *event)
{
    struct task *task;
    LIST_FOREACH(task, &tasks, link)
    task->event = task->event == event ? NULL : task->event;
}

/* No new task can take the stack before the switch away from it. */
static void run_task(void)
{
    __sanitizer_finish_switch_fiber(NULL, NULL, NULL);
    self->run(self->argument);
    self->ended = true;
    LIST_REMOVE(self, link);
    scheduler_wake(self);
    spare_stacks = mem_grow(spare_stacks, spare_count, sizeof *spare_stacks);
    spare_stacks[spare_count++] = self->stack;
    yield();
}

static struct task *spawn(struct process *process, void *(*run)(void *), void *argument)
{
    struct task *task = mem_zeroed(1, sizeof *task);

    task->stack = spare_count ? spare_stacks[--spare_count] : mem_aligned(STACK_SIZE);
    task->process = process;
    task->run = run;
    task->argument = argument;
    getcontext(&task->context);
    task->context.uc_stack = (stack_t){.ss_sp = task->stack, .ss_size = STACK_SIZE};
    makecontext(&task->context, run_task, 0);
    LIST_INSERT_HEAD(&tasks, task, link);
    return task;
}

void scheduler_start(void *(*direct)(void *context), void *context)
{
    self = mem_zeroed(1, sizeof *self);
    spawn(NULL, direct, context);
    yield();
    abort();
}

struct process *process_current(void)
{
    return self->process;
}

struct errand {
    void (*work)(void *context);
    void *context;
    struct process *process;
    bool done;
};

static void *run_errand(void *argument)
{
    struct errand *errand = argument;

    errand->work(errand->context);
    errand->done = true;
    scheduler_wake(errand->process);
    return NULL;
}

/* Each thread, once it runs, shows where it was. addr2line turns that into lines of source. */
static void show_waits(const struct process *process)
{
    struct task *task;

    showing = true;
    LIST_FOREACH(task, &tasks, link)
    task->event = task->process == process ? NULL : task->event;
    scheduler_wait(NULL, now + 1);
}

bool process_run(struct process *process, void (*work)(void *context), void *context)
{
    struct errand errand = {work, context, process, false};
    const int64_t start = now;

    exclusive = process->observer ? process : NULL;
    spawn(process, run_errand, &errand);
    while (!errand.done && !process->dead) {
        const int64_t due = MAX(start, process->wakes_at) + PATIENCE;
        if (now >= due)
            show_waits(process);
        REQUIRE(now < due, "this step never ends");
        scheduler_wait(process, due);
    }
    exclusive = NULL;
    return errand.done;
}

void process_kill(struct process *process)
{
    struct task *task = LIST_FIRST(&tasks);

    process->dead = true;
    scheduler_wake(process);
    for (; task; task = LIST_NEXT(task, link)) {
        if (task->process == process)
            LIST_REMOVE(task, link);
    }
    if (self->process == process)
        yield();
}

void process_suspend(struct process *process, int64_t duration)
{
    process->wakes_at = now + duration;
    if (self->process == process)
        yield();
}

int __wrap_pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*run)(void *),
                          void *argument)
{
    *thread = (pthread_t)spawn(self->process, run, argument);
    return 0;
}

int __wrap_pthread_join(pthread_t thread, void **result)
{
    struct task *task = (struct task *)thread; // NOLINT(performance-no-int-to-ptr): see above

    while (!task->ended)
        scheduler_wait(task, CLOCK_NEVER);
    free(task);
    return 0;
}

int __wrap_pthread_detach(pthread_t thread)
{
    return 0;
}

/* A thread that is killed must hold no lock which other processes share, such as an allocator's. */
int __wrap_pthread_mutex_lock(pthread_mutex_t *mutex)
{
    if (self->process && !self->locks && !dice_below(PREEMPTION))
        yield();
    while (pthread_mutex_trylock(mutex) != 0) {
        lock_waiters++;
        scheduler_wait(mutex, CLOCK_NEVER);
        lock_waiters--;
    }
    self->locks++;
    return 0;
}

int __wrap_pthread_mutex_unlock(pthread_mutex_t *mutex)
{
    self->locks--;
    if (lock_waiters)
        scheduler_wake(mutex);
    return __real_pthread_mutex_unlock(mutex);
}

static int64_t milliseconds(const struct timespec *time)
{
    return time ? time->tv_sec * 1000 + (time->tv_nsec + 999999) / 1000000 : CLOCK_NEVER;
}

int __wrap_pthread_cond_timedwait(pthread_cond_t *cond, pthread_mutex_t *mutex,
                                  const struct timespec *until)
{
    __wrap_pthread_mutex_unlock(mutex);
    scheduler_wait(cond, milliseconds(until));
    __wrap_pthread_mutex_lock(mutex);
    return now >= milliseconds(until) ? ETIMEDOUT : 0;
}

int __wrap_pthread_cond_wait(pthread_cond_t *cond, pthread_mutex_t *mutex)
{
    return __wrap_pthread_cond_timedwait(cond, mutex, NULL);
}

int __wrap_pthread_cond_broadcast(pthread_cond_t *cond)
{
    scheduler_wake(cond);
    return 0;
}

int __wrap_pthread_cond_signal(pthread_cond_t *cond)
{
    return __wrap_pthread_cond_broadcast(cond);
}

/* No two readings of the wall clock are equal, as no two changes of a real one's files are. */
int __wrap_clock_gettime(clockid_t clock, struct timespec *time)
{
    static long readings;

    *time = (struct timespec){now / 1000, now % 1000 * 1000000};
    if (clock != CLOCK_MONOTONIC) {
        time->tv_sec += EPOCH;
        time->tv_nsec += ++readings % 1000000;
    }
    return 0;
}

int __wrap_clock_nanosleep(clockid_t clock, int flags, const struct timespec *until,
                           struct timespec *left)
{
    scheduler_wait(NULL, milliseconds(until));
    return 0;
}

/* It would reach every thread, since all of them share a real one. */
int __wrap_setpriority(int which, id_t who, int niceness)
{
    return 0;
}

unsigned __wrap_thread_cores(void)
{
    return 1;
}

int __wrap_RAND_bytes(unsigned char *bytes, int size)
{
    dice_fill(bytes, (size_t)size);
    return 1;
}

int __wrap_RAND_bytes_ex(void *library, unsigned char *bytes, size_t size, unsigned strength)
{
    dice_fill(bytes, size);
    return 1;
}
