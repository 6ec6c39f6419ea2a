/* A question on the controlling terminal. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* Yes, unless the answer starts with n, or there is none. */
bool prompt_agrees(const char *question);

/*
 * Reads a line with echo off, and keeps the first `room` bytes without its end. Fails if there is
 * no terminal. A signal takes its course once the terminal is restored.
 */
int prompt_hidden(const char *question, char *answer, size_t room, size_t *size);
