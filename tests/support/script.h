/* Programs that use one set of twins as a mount's users would, through the mount's read-ahead. */
#pragma once

#include "tests/support/twins.h"

enum access {
    ACCESS_WHOLE,
    ACCESS_FETCH,
    ACCESS_SINGLE_PASS, /* those above read each byte once, from the start */
    ACCESS_PART = ACCESS_SINGLE_PASS,
    ACCESS_BOTH_ENDS,
    ACCESS_SCATTERED,
    ACCESS_BACKWARDS,
    ACCESS_MAPPED,
    ACCESS_OPEN_ONLY,
    ACCESS_READ_ONLY, /* those above write nothing */
    ACCESS_OVERWRITE = ACCESS_READ_ONLY,
    ACCESS_KINDS
};

/* What it does follows from these fields and the files' lengths, never from `set`. */
struct script {
    const struct twins *twins;
    unsigned set;
    uint64_t seed;
    unsigned steps;          /* each opens a file and uses it */
    enum access first, last; /* the kinds of use to choose from */
    int64_t pause;           /* milliseconds before each read */
    uint64_t hurried;        /* bytes at the start of a file that are read without that pause */
};

/* For baton_add, with a struct script. */
void script_run(void *argument);
