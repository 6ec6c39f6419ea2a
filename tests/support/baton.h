/*
 * Runs a volume's reader and the programs that read from it one at a time, by a clock that moves
 * only when all of them wait. So batching is the same in every run, however busy the machine is.
 * Other threads run freely, and for them the clock stands still.
 *
 * One volume may be open at a time. A test that uses this wraps clock_now, clock_sleep_until,
 * cond_wait_until, pthread_cond_wait, pthread_cond_broadcast, queue_new, reader_start, core_spawn
 * and volume_close.
 */
#pragma once

#include <stdint.h>

/* Milliseconds since the volume was opened. */
int64_t baton_now(void);

/* Programs get their turns in the order they were added. */
void baton_add(void (*program)(void *context), void *context);

/* Runs until all programs have ended. */
void baton_finish(void);

/* Runs the reader until baton_now is `time`. */
void baton_run_until(int64_t time);

/* For a program. */
void baton_sleep(int64_t duration);

/* For the reader, with the lock: lets the programs run in the middle of a round. */
void baton_give_way(void);

/* For a backend, whose request then seems to have taken that long. */
void baton_delay(int64_t duration);
