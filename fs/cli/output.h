/*
 * All that the commands print. Text is escaped after it is formatted, so that no argument can steer
 * the terminal or forge a line; a format therefore holds no line end.
 */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdio.h>

/* The values are ANSI's. */
enum colour {
    COLOUR_NONE = 0,
    COLOUR_BOLD = 1,
    COLOUR_RED = 31,
    COLOUR_GREEN = 32,
    COLOUR_YELLOW = 33
};

/* Whether `stream` is a terminal that can take colour and progress. */
bool output_is_lively(FILE *stream);

/* On standard output: the start of a line, the rest of one, and an empty one. */
void output_part(enum colour colour, const char *format, ...) __attribute__((format(printf, 2, 3)));
void output_line(const char *format, ...) __attribute__((format(printf, 1, 2)));
void output_gap(void);

void output_json(const json_t *report);

/* A line on standard error, after "mpirfs: ". */
void output_error(const char *format, ...) __attribute__((format(printf, 1, 2)));
void output_warning(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* output_error, but a long text is broken into indented lines, between its clauses. */
void output_failure(const char *text);
