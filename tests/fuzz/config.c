/* VOLUME/config. Whatever is accepted must be written back so that it means the same. */
#include "fs/volume/format/config.h"

#include "tests/support/edit.h"
#include "tests/support/fuzz.h"

#include <string.h>

static const char sample[] =
    "format = 1\nid = 000102030405060708090a0b0c0d0e0f\ncode = rs\nn = 3\n"
    "k = 1\nr = 1\np = 2\ncollusion = 1\n# a remark\nbackend 0 =\n"
    "backend 1 = \"/a\\x0ab\"\nbackend 2 = ssh://me@host:22/c\nrsh = ssh\n";

static bool same_text(const char *a, const char *b)
{
    return a && b ? strcmp(a, b) == 0 : a == b;
}

static void parse(const uint8_t *bytes, size_t size)
{
    struct config config;
    struct config again;
    struct errmsg why = {""};

    if (config_parse((const char *)bytes, size, &config, &why) != 0) {
        FUZZ_REQUIRE(strncmp(why.text, "line ", 5) == 0);
        return;
    }
    char *text = config_format(&config);
    FUZZ_REQUIRE(config_parse(text, strlen(text), &again, NULL) == 0);
    FUZZ_REQUIRE(memcmp(config.id, again.id, VOLUME_ID_SIZE) == 0);
    FUZZ_REQUIRE(scheme_equal(&config.scheme, &again.scheme));
    FUZZ_REQUIRE(same_text(config.rsh, again.rsh));
    FUZZ_REQUIRE(same_text(config.remote_path, again.remote_path));
    for (unsigned i = 0; i < NODES_MAX; i++)
        FUZZ_REQUIRE(same_text(config.locations[i], again.locations[i]));
    config_clear(&again);
    config_clear(&config);
    free(text);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct blob *edited = edit_sample(sample, strlen(sample), data, size);
    parse(edited->bytes, edited->size);
    parse(data, size);
    blob_drop(edited);
    return 0;
}
