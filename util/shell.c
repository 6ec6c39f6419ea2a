#include "util/shell.h"

#include "util/mem.h"

#include <string.h>

char *shell_quote(const char *word)
{
    static const char plain[] =
        "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789/._-+:@,";

    if (*word && *word != '-' && !word[strspn(word, plain)])
        return mem_string(word);

    char *quoted = mem_zeroed(strlen(word) + 1, 4);
    char *out = stpcpy(quoted, "'");
    for (; *word; word++)
        out = *word == '\'' ? stpcpy(out, "'\\''") : mempcpy(out, word, 1);
    *out = '\'';
    return quoted;
}
