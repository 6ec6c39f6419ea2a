#include "fs/cli/output.h"

#include "fs/mount/escape.h"
#include "util/mem.h"

#include <ctype.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    UNBROKEN_MAX = 300, /* bytes in an error that stays on one line, as scripts may expect */
    ONE_LINE_MAX = 160
};

bool output_is_lively(FILE *stream)
{
    const char *terminal = getenv("TERM");
    const char *no_colour = getenv("NO_COLOR");
    return isatty(fileno(stream)) && !(no_colour && *no_colour) &&
           !(terminal && strcmp(terminal, "dumb") == 0);
}

struct frame {
    FILE *stream;
    const char *before, *after;
};

__attribute__((format(printf, 2, 0))) static void emit(struct frame frame, const char *format,
                                                       va_list arguments)
{
    char *text = NULL;
    char *safe = escape_text(mem_checked(vasprintf(&text, format, arguments) < 0 ? NULL : text),
                             ESCAPE_TERMINAL);
    if (frame.stream != stdout)
        fflush(stdout);
    fprintf(frame.stream, "%s%s%s", frame.before, safe, frame.after);
    free(safe);
    free(text);
}

#define EMIT(format, ...)                                                                          \
    do {                                                                                           \
        va_list arguments;                                                                         \
        va_start(arguments, format);                                                               \
        emit((struct frame){__VA_ARGS__}, format, arguments);                                      \
        va_end(arguments);                                                                         \
    } while (0)

void output_part(enum colour colour, const char *format, ...)
{
    char start[16] = "";
    if (colour && output_is_lively(stdout))
        snprintf(start, sizeof start, "\033[%dm", (int)colour);
    EMIT(format, stdout, start, start[0] ? "\033[0m" : "");
}

void output_line(const char *format, ...)
{
    EMIT(format, stdout, "", "\n");
}

void output_gap(void)
{
    putchar('\n');
}

void output_json(const json_t *report)
{
    json_dumpf(report, stdout, JSON_INDENT(2) | JSON_ENSURE_ASCII);
    putchar('\n');
}

void output_error(const char *format, ...)
{
    EMIT(format, stderr, "mpirfs: ", "\n");
}

void output_warning(const char *format, ...)
{
    EMIT(format, stderr, "mpirfs: warning: ", "\n");
}

/* Each backend and each sentence gets a line, and so does a clause that would make one too long. */
static size_t line_length(const char *text)
{
    const char *clause_end = NULL;

    for (const char *at = text; *at; at++) {
        const bool clause = at[0] == ';' && at[1] == ' ';
        if (clause_end && at - text > ONE_LINE_MAX)
            return (size_t)(clause_end - text);
        if ((clause && strncmp(at + 2, "backend ", 8) == 0) ||
            (at[0] == '.' && at[1] == ' ' && isupper((unsigned char)at[2])))
            return (size_t)(at + 1 - text);
        if (clause)
            clause_end = at + 1;
    }
    return strlen(text);
}

__attribute__((format(printf, 1, 2))) static void continue_error(const char *format, ...)
{
    EMIT(format, stderr, "  ", "\n");
}

void output_failure(const char *text)
{
    size_t length = strlen(text) > UNBROKEN_MAX ? line_length(text) : strlen(text);

    output_error("%.*s", (int)length, text);
    while (text[length]) {
        text += length + 1;
        length = line_length(text);
        continue_error("%.*s", (int)length, text);
    }
}
