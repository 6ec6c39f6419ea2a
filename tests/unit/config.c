/* The text of VOLUME/config. */
#include "fs/volume/format/config.h"

#include "tests/support/unit.h"
#include "util/mem.h"

#include <stdlib.h>
#include <string.h>

#define ID "id = 000102030405060708090a0b0c0d0e0f\n"
#define CODE "code = rs\nn = 2\nk = 1\nr = 1\np = 2\ncollusion = 1\n"
#define HEAD "format = 1\n" ID CODE /* 8 lines */
#define BACKENDS "backend 0 = /a b\nbackend 1 = c\n"

static void what_is_written_is_read_back(void **state)
{
    static const char *const locations[] = {
        "/plain",     "/a #b",      "#a",         "/a\xc2\xa0", " /padded ",
        "/a\nb\r\tc", "\"quoted\"", "/back\\x41", "/# = \xff",  "ssh://h/x",
    };
    for (size_t i = 0; i < COUNT_OF(locations); i++) {
        struct config config = {.id = {1, [15] = 0xfe}, .rsh = "ssh -i \"my key\""};
        struct config again;

        config.locations[1] = (char *)locations[i];
        assert_int_equal(scheme_choose(&config.scheme, &(struct scheme_wish){0}, NULL), 0);
        char *text = config_format(&config);
        assert_int_equal(config_parse(text, strlen(text), &again, NULL), 0);
        assert_memory_equal(again.id, config.id, VOLUME_ID_SIZE);
        assert_true(scheme_equal(&again.scheme, &config.scheme));
        assert_null(again.locations[0]);
        assert_string_equal(again.locations[1], locations[i]);
        assert_string_equal(again.rsh, config.rsh);
        assert_null(again.remote_path);
        config_clear(&again);
        free(text);
    }
}

static void it_survives_an_editor(void **state)
{
    static const char *const texts[] = {
        "\xef\xbb\xbf" HEAD BACKENDS,
        HEAD "backend 0 = /a b\r\nbackend 1 = c\r\n",
        HEAD "backend 0 = /a b\rbackend 1 = c",
        HEAD "\n  # a remark\n\tbackend  0=/a b \t\n\nbackend 1 = \"c\"\n\n",
        HEAD "backend 0 = /a b  # the new disk\nbackend 1 = \"c\"\t# it's 3\" wide\n",
        HEAD "backend 0\xc2\xa0=\xc2\xa0/a b\xc2\xa0\nbackend 1 = c\n",
        BACKENDS HEAD,
    };
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        struct config config;
        assert_int_equal(config_parse(texts[i], strlen(texts[i]), &config, NULL), 0);
        assert_string_equal(config.locations[0], "/a b");
        assert_string_equal(config.locations[1], "c");
        config_clear(&config);
    }
}

static void assert_refused(const char *text, size_t size, const char *message)
{
    struct config config;
    struct errmsg why = {""};

    assert_int_equal(config_parse(text, size, &config, &why), -EBADMSG);
    if (!strstr(why.text, message))
        fail_msg("expected \"%s\", got \"%s\"", message, why.text);
}

static void an_error_names_its_line(void **state)
{
    static const char *const cases[][2] = {
        {"", "line 1: the file ends without a line \"format"},
        {"format = 2\nnovelty = 1\n", "line 1: the volume has format version 2"},
        {"\r\n\r\nk = three\r\n", "line 3: k must be a number"},
        {"n = 4294967298\n", "line 1: n must be a number"},
        {"id = 0001\n", "line 1: the id must be 32 hex digits"},
        {"code = raid\n", "line 1: the code must be"},
        {HEAD "k = 1\n", "line 9: k is already set on line 5"},
        {HEAD "colour = red\n", "line 9: there is no setting \"colour\""},
        {HEAD "/a\n", "line 9: expected"},
        {HEAD "backend 64 = /a\n", "line 9: write \"backend NUMBER"},
        {HEAD "backend 0 = \"a\\x00\"\n", "line 9: between quotes"},
        {HEAD "backend 0 = ssh://host\n", "line 9: "},
        {HEAD "backend 0 = /a\n", "without a line \"backend 1"},
        {HEAD BACKENDS "backend 1 = /d\n", "line 11: backend 1 is already on line 10"},
        {HEAD "backend 2 = /d\n" BACKENDS, "line 9: with n = 2 there is no backend 2"},
        {"format = 1\n" ID "code = msr\nn = 2\nk = 3\nr = 4\np = 2\ncollusion = 1\n" BACKENDS,
         "line 3: there is no msr code"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_refused(cases[i][0], strlen(cases[i][0]), cases[i][1]);
    assert_refused("\xff\xfe#\0 \0", 6, "line 1: this is not plain text");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(what_is_written_is_read_back),
        cmocka_unit_test(it_survives_an_editor),
        cmocka_unit_test(an_error_names_its_line),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
