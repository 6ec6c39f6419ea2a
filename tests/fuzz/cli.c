/* Any bytes as a passphrase file, mount options, a location, the mount table, and text to show. */
#include "fs/cli/mount_options.h"
#include "fs/cli/mounts.h"
#include "fs/cli/spelling.h"
#include "fs/cli/typed.h"
#include "fs/mount/escape.h"
#include "tests/support/fuzz.h"
#include "util/mem.h"

#include <jansson.h>
#include <string.h>

static void try_passphrase(const char *bytes, size_t size)
{
    struct secret secret;
    struct spellings spellings;

    if (passphrase_parse(bytes, size, "input", &secret, NULL) != 0)
        return;
    FUZZ_REQUIRE(secret.size && secret.size <= PASSPHRASE_MAX &&
                 !memchr(secret.bytes, '\n', secret.size));

    const struct passphrase first = spellings_of(&secret, &spellings);
    FUZZ_REQUIRE(first.size == secret.size && memcmp(first.bytes, secret.bytes, first.size) == 0);
    spelling_oddity(&secret);
    spelling_is_weak(&secret);
}

static void try_options(const char *text)
{
    struct options options = {0};
    if (mount_options_parse(text, &options, NULL) == 0) {
        char *list = mount_options_for_fuse(&options);
        FUZZ_REQUIRE(!strstr(list, ",debug") && !strstr(list, ",fsname"));
        free(list);
    }
    options_clear(&options);
}

static void try_table(const char *text)
{
    char *table = mem_format("%s\n1 1 0:1 / /%s rw - fuse.mpirfs %s", text, text, text);
    FILE *stream = fmemopen(table, strlen(table), "r");
    struct mounts mounts;

    mounts_read(&mounts, stream);
    mounts_clear(&mounts);
    fclose(stream);
    free(table);
}

/* jansson is the judge of what is UTF-8. */
static void try_escapes(const char *text)
{
    char *for_json = escape_text(text, ESCAPE_JSON);
    char *for_terminal = escape_text(text, ESCAPE_TERMINAL);
    json_t *strings[] = {json_string(text), json_string(for_json), json_string(for_terminal)};

    FUZZ_REQUIRE(strings[1] && strings[2]);
    FUZZ_REQUIRE((strings[0] != NULL) == (strcmp(text, for_json) == 0));
    for (const char *at = for_terminal; *at; at++)
        FUZZ_REQUIRE((uint8_t)*at >= ' ' && *at != 0x7f);
    for (size_t i = 0; i < COUNT_OF(strings); i++)
        json_decref(strings[i]);
    free(for_terminal);
    free(for_json);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *text = memcpy(mem_zeroed(size + 1, 1), data, size);

    try_passphrase((const char *)data, size);
    try_options(text);
    try_table(text);
    typed_check_location(text, NULL);
    try_escapes(text);
    free(text);
    return 0;
}
