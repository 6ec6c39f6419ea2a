/*
 * Runs the threads of simulated processes one at a time, in an order that the dice choose, on a
 * clock that moves only when all of them wait. With the random bytes also coming from the dice, a
 * seed decides everything. A timeout costs no real time, and never expires by accident.
 */
#pragma once

#include "util/thread.h"

#include <stdbool.h>
#include <stdint.h>

struct process {
    bool dead;
    bool observer;    /* the world stands still for it, and no fault strikes it */
    int64_t wakes_at; /* it is suspended until then */
};

/* Runs the director, which belongs to no process, and which has to end the program. */
_Noreturn void scheduler_start(void *(*direct)(void *context), void *context);

/* NULL for the director. */
struct process *process_current(void);

/*
 * For the director: runs `work` on a new thread of the process, and waits. Returns false if the
 * process is killed first. Work that never ends fails the life.
 */
bool process_run(struct process *process, void (*work)(void *context), void *context);

/* As kill -9: none of its threads ever runs again, the caller included. */
void process_kill(struct process *process);

/* As SIGSTOP, and SIGCONT after that many milliseconds. */
void process_suspend(struct process *process, int64_t duration);

/* Waits until scheduler_wake names `event`, or until a time on the simulated clock. */
void scheduler_wait(const void *event, int64_t until);
void scheduler_wake(const void *event);
