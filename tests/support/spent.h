/*
 * Writes down each column of hints that a batch uses, in memory that is shared with child
 * processes. A test that uses it wraps hint_file_read.
 */
#pragma once

#include <stddef.h>

/* Forgets all. Call it before any child is started. */
void spent_start(void);

size_t spent_count(void);

/* How many of them had been used before. */
size_t spent_twice(void);
