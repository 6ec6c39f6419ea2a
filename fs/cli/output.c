#include "fs/cli/output.h"

#include "codec/mem.h"
#include "fs/mount/escape.h"

#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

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
