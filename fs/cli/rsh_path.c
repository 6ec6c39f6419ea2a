#include "fs/cli/rsh_path.h"

#include "util/mem.h"
#include "util/path.h"
#include "util/shell.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <wordexp.h>

static bool is_file_option(const char *word)
{
    return word[0] == '-' && (word[1] == 'i' || word[1] == 'F');
}

/* Where the relative path in a word starts, or NULL. `previous` is NULL for the program. */
static const char *find_path(const char *word, const char *previous)
{
    struct stat status;

    if (!previous)
        return word[0] != '/' && strchr(word, '/') ? word : NULL;
    const char *path = word;
    if (is_file_option(word))
        path += 2;
    else if (strchr(word, '='))
        path = strchr(word, '=') + 1;

    /* A bare word may be a user or a host, even if a file here has the same name. */
    bool plain =
        is_file_option(word) || (is_file_option(previous) && !previous[2]) || strpbrk(path, "/.");
    return plain && path[0] != '/' && stat(path, &status) == 0 && S_ISREG(status.st_mode) ? path
                                                                                          : NULL;
}

static char *anchor_word(const char *word, const char *path)
{
    char *absolute = path ? path_absolute(path) : NULL;
    char *whole = path ? mem_format("%.*s%s", (int)(path - word), word, absolute) : NULL;
    char *quoted = shell_quote(whole ? whole : word);
    free(whole);
    free(absolute);
    return quoted;
}

int rsh_path_resolve(const char *command, char **anchored, struct errmsg *why)
{
    wordexp_t words = {0};
    bool split = wordexp(command, &words, WRDE_NOCMD) == 0;
    bool changed = false;
    char *result = NULL;

    for (size_t i = 0; split && i < words.we_wordc; i++) {
        const char *path = find_path(words.we_wordv[i], i ? words.we_wordv[i - 1] : NULL);
        char *word = anchor_word(words.we_wordv[i], path);
        char *longer = result ? mem_format("%s %s", result, word) : mem_string(word);
        changed |= path != NULL;
        free(word);
        free(result);
        result = longer;
    }
    if (split)
        wordfree(&words);
    if (!result)
        return errmsg_set(
            why, -EDOM,
            "--rsh must be a command and its arguments, with balanced quotes and no |, "
            "; or $(), not '%s'",
            command);
    *anchored = mem_string(changed ? result : command);
    free(result);
    return 0;
}
