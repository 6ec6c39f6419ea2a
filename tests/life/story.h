/* What happened in one life, which is printed if it fails, and how often each thing did in all. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdio.h>

/* The hard places. A run that reaches one of them in no life has not tested it, and fails. */
enum milestone {
    MET_ACKNOWLEDGEMENT,
    MET_FAILED_SYNC,
    MET_CRASH,
    MET_TIMEOUT,
    MET_PROBE,
    MET_HEALTH,
    MET_REPLACEMENT,
    MET_DISCARDED_FORK,
    MET_ROLLBACK,
    MET_LOST_FILE,
    MET_FENCED_CLIENT,
    MET_HINTED_READ,
    MILESTONES
};

/* Call once, before forking. */
void milestones_start(void);
void milestone(enum milestone which);

/* Prints the counts, and returns whether none is zero. */
bool milestones_report(void);

/* Lines go to standard output. */
void tell(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Ends the life as a failure, unless the condition holds. */
#define REQUIRE(condition, ...) ((condition) ? (void)0 : story_fail("FAILED: " __VA_ARGS__))
_Noreturn void story_fail(const char *format, ...) __attribute__((format(printf, 1, 2)));
