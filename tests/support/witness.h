/*
 * Writes down all that each directory backend of a volume is asked, but for the masks. It can also
 * make one of them misbehave. A test that uses it wraps directory_new, and uses baton.h.
 */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* What one backend does to its scans and reads of parts, which it counts from 1. Zero is never. */
struct conduct {
    unsigned backend;
    unsigned lies_every;
    unsigned dies_at;
    int64_t takes; /* milliseconds */
};

/* Forgets all that was seen. Call it while no request is under way. */
void witness_start(struct conduct conduct);

/* Leaves requests of one kind out of all reports from now on. */
void witness_ignore(const char *kind);

/* Adds something that backend 0 could tell by its clock, as if it were a request of that kind. */
void witness_add(const char *line);

/* A line for each request, backend by backend. The caller frees it. */
char *witness_report(void);

/* The requests of one kind, such as "scan" or "get", that backend 0 has in a report. */
size_t witness_count(const char *report, const char *kind);
