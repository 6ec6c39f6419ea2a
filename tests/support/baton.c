#include "tests/support/baton.h"

#include "fs/volume/core/core.h"

#include <assert.h>
#include <malloc.h>
#include <semaphore.h>
#include <sys/param.h>

enum {
    EPOCH = 1 << 20,
    PROGRAMS_MAX = 16
};

struct runner {
    sem_t turn;
    int64_t wakes_at; /* or CLOCK_NEVER, if it waits for something else */
    bool ended;
    void (*program)(void *context);
    void *context;
    pthread_t thread;
};

/* Only the holder of the baton touches these. */
static struct volume *current;
static struct queue *queue; /* of the volume that was made last */
static void (*reader_work)(struct volume *volume);
static struct runner reader, programs[PROGRAMS_MAX];
static size_t program_count;
static bool stirred; /* the reader may have served a program */
static sem_t returned;

static _Atomic int64_t elapsed;
static _Thread_local struct runner *self;
static _Thread_local bool starting_reader;

int64_t __real_clock_now(void);
void __real_cond_wait_until(pthread_cond_t *cond, pthread_mutex_t *mutex, int64_t time);
int __real_pthread_cond_wait(pthread_cond_t *cond, pthread_mutex_t *mutex);
int __real_pthread_cond_broadcast(pthread_cond_t *cond);
struct queue *__real_queue_new(void);
void __real_reader_start(struct volume *volume);
void __real_core_spawn(struct volume *volume, void (*work)(struct volume *volume));
int __real_volume_close(struct volume *volume, struct errmsg *why);

int64_t baton_now(void)
{
    return elapsed;
}

void baton_delay(int64_t duration)
{
    elapsed += duration;
}

int64_t __wrap_clock_now(void)
{
    return EPOCH + (self ? elapsed : 0);
}

void __wrap_clock_sleep_until(int64_t time)
{
    if (self && time > EPOCH + elapsed)
        elapsed = time - EPOCH;
}

static void give_way(int64_t wakes_at)
{
    self->wakes_at = wakes_at;
    sem_post(&returned);
    sem_wait(&self->turn);
}

/* To the waiter, each turn is a spurious wake-up. */
static void wait_for_turn(int64_t wakes_at)
{
    core_unlock(current);
    give_way(wakes_at);
    core_lock(current);
    if (self->ended)
        self = NULL;
}

void baton_give_way(void)
{
    if (self)
        wait_for_turn(elapsed);
}

struct queue *__wrap_queue_new(void)
{
    queue = __real_queue_new();
    return queue;
}

static bool is_the_queue(const pthread_cond_t *cond, const pthread_mutex_t *mutex)
{
    return self && mutex == &current->lock &&
           (uintptr_t)cond - (uintptr_t)queue < malloc_usable_size(queue);
}

void __wrap_cond_wait_until(pthread_cond_t *cond, pthread_mutex_t *mutex, int64_t time)
{
    if (is_the_queue(cond, mutex))
        wait_for_turn(time == CLOCK_NEVER ? time : time - EPOCH);
    else
        __real_cond_wait_until(
            cond, mutex,
            time == CLOCK_NEVER ? time : __real_clock_now() + (time - __wrap_clock_now()));
}

int __wrap_pthread_cond_wait(pthread_cond_t *cond, pthread_mutex_t *mutex)
{
    if (!is_the_queue(cond, mutex))
        return __real_pthread_cond_wait(cond, mutex);
    wait_for_turn(CLOCK_NEVER);
    return 0;
}

int __wrap_pthread_cond_broadcast(pthread_cond_t *cond)
{
    if (self == &reader)
        stirred = true;
    return __real_pthread_cond_broadcast(cond);
}

static void run_reader(struct volume *volume)
{
    core_unlock(volume);
    sem_wait(&reader.turn);
    core_lock(volume);
    self = reader.ended ? NULL : &reader;
    reader_work(volume);
}

void __wrap_core_spawn(struct volume *volume, void (*work)(struct volume *volume))
{
    if (starting_reader)
        reader_work = work;
    __real_core_spawn(volume, starting_reader ? run_reader : work);
}

void __wrap_reader_start(struct volume *volume)
{
    current = volume;
    elapsed = 0;
    reader.ended = false;
    sem_init(&reader.turn, 0, 0);
    sem_init(&returned, 0, 0);
    starting_reader = true;
    __real_reader_start(volume);
    starting_reader = false;
}

/* The reader runs freely from here on, so that it can be stopped. */
int __wrap_volume_close(struct volume *volume, struct errmsg *why)
{
    reader.ended = true;
    sem_post(&reader.turn);
    return __real_volume_close(volume, why);
}

static void *run_program(void *argument)
{
    self = argument;
    sem_wait(&self->turn);
    self->program(self->context);
    self->ended = true;
    sem_post(&returned);
    return NULL;
}

void baton_add(void (*program)(void *context), void *context)
{
    assert(program_count < PROGRAMS_MAX);
    struct runner *runner = &programs[program_count++];
    *runner = (struct runner){.program = program, .context = context};
    sem_init(&runner->turn, 0, 0);
    runner->thread = thread_start(run_program, runner);
}

void baton_sleep(int64_t duration)
{
    for (const int64_t end = elapsed + duration; elapsed < end;)
        give_way(end);
}

/* Returns when it next wants a turn. */
static int64_t pass_to(struct runner *runner)
{
    if (!runner->ended) {
        sem_post(&runner->turn);
        sem_wait(&returned);
    }
    return runner->ended ? CLOCK_NEVER : runner->wakes_at;
}

/* Gives turns until all wait for the clock, and returns when the first of them wakes. */
static int64_t run_all(void)
{
    int64_t next;
    do {
        next = CLOCK_NEVER;
        stirred = false;
        for (size_t i = 0; i <= program_count; i++) {
            const int64_t wakes_at = pass_to(i < program_count ? &programs[i] : &reader);
            next = MIN(next, wakes_at);
        }
    } while (stirred);
    return next;
}

static bool all_have_ended(void)
{
    for (size_t i = 0; i < program_count; i++) {
        if (!programs[i].ended)
            return false;
    }
    return true;
}

void baton_finish(void)
{
    for (int64_t next = run_all(); !all_have_ended(); next = run_all()) {
        assert(next != CLOCK_NEVER); /* or a program waits for a round that never leaves */
        elapsed = next;
    }
    while (program_count)
        pthread_join(programs[--program_count].thread, NULL);
}

void baton_run_until(int64_t time)
{
    for (int64_t next = run_all(); next <= time; next = run_all())
        elapsed = next;
    elapsed = MAX(elapsed, time);
}
