/* Whatever passes for a location is safe on ssh's command line. No command is run. */
#include "backend/rsh.h"
#include "tests/support/fuzz.h"
#include "util/mem.h"

#include <string.h>

static void check_word(const char *word)
{
    FUZZ_REQUIRE(word[0] != '-');
    for (; *word; word++)
        FUZZ_REQUIRE(*word > ' ' && *word < 0x7f && !strchr("!\"#$&'()*,/;<=>?[\\]^`{|}~", *word));
}

static void check_remote(const char *text, const struct location *location)
{
    FUZZ_REQUIRE(location->host[0] && location->port <= 65535 && location->path[0] == '/');
    check_word(location->user);
    check_word(location->host);

    char **command = rsh_command(location, &(struct transport){NULL, text + strlen("ssh://")});
    size_t count = 0;
    while (command[count])
        count++;
    check_word(command[count - 3]);
    FUZZ_REQUIRE(command[count - 2][0] != '-');
    rsh_command_free(command);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const char *const prefixes[] = {"", "ssh://"};

    for (size_t i = 0; i < COUNT_OF(prefixes); i++) {
        char *text = mem_format("%s%.*s", prefixes[i], (int)size, size ? (const char *)data : "");
        struct location location;
        struct errmsg why = {""};

        if (location_parse(text, &location, &why) != 0)
            FUZZ_REQUIRE(why.text[0]);
        else if (location_is_remote(text))
            check_remote(text, &location);
        else
            FUZZ_REQUIRE(location.path == text);
        free(text);
    }
    return 0;
}
