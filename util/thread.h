/* Threads, and the monotonic clock that their waits use. Times are in milliseconds. */
#pragma once

#include <pthread.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define CLOCK_NEVER INT64_MAX

int64_t clock_now(void);
void clock_sleep_until(int64_t time);

void cond_init(pthread_cond_t *cond);
void cond_wait_until(pthread_cond_t *cond, pthread_mutex_t *mutex, int64_t time);

/* The thread takes no asynchronous signals. Failure is treated as running out of memory. */
pthread_t thread_start(void *(*run)(void *), void *argument);

/* Likewise, for a thread that can be done without. Returns false if the system allows no more. */
bool thread_try_start(pthread_t *thread, void *(*run)(void *), void *argument);

/* Runs `run` and waits. Where cores are short, it gets a tenth of an ordinary thread's share. */
void thread_run_gently(void (*run)(void *context), void *context);

/* The cores that this process may use. */
unsigned thread_cores(void);

/* Calls work(context, i) for every i < count, on at most `threads` threads, this one included. */
void thread_each(unsigned threads, size_t count, void (*work)(void *context, size_t i),
                 void *context);
