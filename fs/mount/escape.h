/* Bytes from users and backends, made fit to show. */
#pragma once

#include <stdbool.h>

enum escape_for {
    ESCAPE_JSON,     /* whatever is not UTF-8 */
    ESCAPE_TERMINAL, /* also line ends, controls, and the marks that reorder a line */
};

/* Each such byte becomes the four characters \xNN. The caller frees the result. */
char *escape_text(const char *text, enum escape_for purpose) __attribute__((returns_nonnull));

bool escape_is_utf8(const char *text);
