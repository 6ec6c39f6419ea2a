#include "fs/cli/typed.h"

#include "backend/location.h"
#include "fs/cli/output.h"

#include <ctype.h>
#include <string.h>
#include <sys/stat.h>
#include <unictype.h>
#include <unistr.h>

static bool is_unseen(ucs4_t letter)
{
    return uc_is_general_category(letter, UC_SEPARATOR) ||
           uc_is_general_category(letter, UC_CONTROL) || uc_is_general_category(letter, UC_FORMAT);
}

static bool is_quote(ucs4_t letter)
{
    return letter == '"' || letter == '\'' || (letter >= 0x2018 && letter <= 0x201f);
}

static const char *slip_at_the_ends(const char *text)
{
    const uint8_t *start = (const uint8_t *)text;
    ucs4_t first = 0;
    ucs4_t last = 0;

    u8_next(&first, start);
    if (!u8_prev(&last, start + strlen(text), start))
        last = 0xfffd;
    if (is_unseen(first) || is_unseen(last))
        return "it starts or ends with a space, a line end or an invisible character; remove that";
    if (is_quote(first))
        return "the quotes became a part of it; remove them";
    if ((first >= 0x2010 && first <= 0x2015) || first == 0x2212)
        return "it starts with a typographic dash; type an option with plain hyphens";
    if (last == ',' || last == ';')
        return "it ends with a comma or semicolon; separate backends by spaces alone";
    return NULL;
}

static const char *slip_in_a_directory(const char *text)
{
    const size_t first_part = strcspn(text, "/");

    if (text[0] == '~' || text[0] == '$')
        return "no shell has expanded its ~ or $; write the whole path";
    if (text[0] == '\\' || (isalpha((unsigned char)text[0]) && text[1] == ':' && text[2] == '\\'))
        return "it is a Windows path; mount that disk or share, and give its path here";
    if (memchr(text, ':', first_part) || strstr(text, "://") || strstr(text, "\xef\xbc\x9a/") ||
        strncasecmp(text, "ssh//", 5) == 0)
        return "it looks like an address; write ssh://[user@]host[:port]/absolute/path";
    return NULL;
}

static const char *slip_in_a_node(const char *path)
{
    if (path[1] == '~')
        return "a node does not expand ~; write the whole path";
    if (strstr(path, "ssh://"))
        return "it holds several locations; give each as an argument of its own";
    if (strstr(path, "%20"))
        return "its path is taken as it stands, so %20 is no space; quote a real one";
    return NULL;
}

int typed_check_location(const char *text, struct errmsg *why)
{
    struct location location;
    struct stat status;

    int error = location_parse(text, &location, why);
    if (error)
        return error;
    const bool remote = location_is_remote(text);
    const char *slip = slip_at_the_ends(text);
    if (!slip)
        slip = remote ? slip_in_a_node(location.path) : slip_in_a_directory(text);

    const size_t length = strlen(text);
    const bool meant =
        remote ? length > 2 && strcmp(text + length - 2, "/.") == 0 : stat(text, &status) == 0;
    if (!slip || meant)
        return 0;
    if (remote && text[length - 1] == ' ') { /* it took quotes to get that space here */
        output_warning("the directory of '%s' has a name that ends with a space", text);
        return 0;
    }
    return errmsg_set(why, -EDOM, "'%s' is not a backend: %s. If you do mean that name, %s", text,
                      slip, remote ? "end it with /." : "make the directory first");
}
