/* Locations, and the command line that they become. Nothing here connects to anything. */
#include "backend/rsh.h"
#include "tests/support/unit.h"
#include "util/mem.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void sound_locations_are_split(void **state)
{
    static const struct {
        const char *text, *user, *host;
        unsigned port;
        const char *path;
    } cases[] = {
        {"/srv/a b", "", "", 0, "/srv/a b"},
        {"./host:/x", "", "", 0, "./host:/x"},
        {"ssh://alias/", "", "alias", 0, "/"},
        {"ssh://me@a.example:65535/x@y:z", "me", "a.example", 65535, "/x@y:z"},
        {"ssh://me@realm@host/x", "me@realm", "host", 0, "/x"},
        {"ssh://[::1]/x", "", "::1", 0, "/x"},
        {"ssh://me@[fe80::1%lo]:22/x", "me", "fe80::1%lo", 22, "/x"},
        {"ssh://host/it's \"$(a)\"; -b", "", "host", 0, "/it's \"$(a)\"; -b"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct location location;
        assert_int_equal(location_parse(cases[i].text, &location, NULL), 0);
        assert_int_equal(location_is_remote(cases[i].text), cases[i].host[0] != '\0');
        assert_string_equal(location.user, cases[i].user);
        assert_string_equal(location.host, cases[i].host);
        assert_int_equal(location.port, cases[i].port);
        assert_string_equal(location.path, cases[i].path);
    }
}

static void assert_refused(const char *text)
{
    struct location location;
    struct errmsg why = {""};
    if (location_parse(text, &location, &why) != -EDOM || !why.text[0])
        fail_msg("%s was not refused", text);
}

static void unsound_locations_are_refused(void **state)
{
    static const char *const texts[] = {
        "",
        "host:/x",
        "me@host:/x",
        "sftp://host/x",
        "ssh://",
        "ssh://host",
        "ssh:///x",
        "ssh://-v/x",
        "ssh://-me@host/x",
        "ssh://me@-v/x",
        "ssh://[-v]/x",
        "ssh://@host/x",
        "ssh://me@/x",
        "ssh://a b/x",
        "ssh://a'b/x",
        "ssh://a\"b/x",
        "ssh://$(a)/x",
        "ssh://`a`@host/x",
        "ssh://a\nb/x",
        "ssh://::1/x",
        "ssh://[::1/x",
        "ssh://[]/x",
        "ssh://[::1]22/x",
        "ssh://host:/x",
        "ssh://host:0/x",
        "ssh://host:65536/x",
        "ssh://host:+22/x",
        "ssh://host:22a/x",
        "ssh://host:18446744073709551638/x",
    };
    char *long_host = mem_format("ssh://%0256d/x", 0);
    char *long_path = mem_format("/%0*d", LOCATION_SIZE_MAX - 1, 0);

    for (size_t i = 0; i < COUNT_OF(texts); i++)
        assert_refused(texts[i]);
    assert_refused(long_host);
    assert_refused(long_path);
    free(long_host);
    free(long_path);
}

static char **command_for(const char *text, const char *rsh, const char *remote_path)
{
    struct location location;
    assert_int_equal(location_parse(text, &location, NULL), 0);
    return rsh_command(&location, &(struct transport){rsh, remote_path});
}

/* Leaves out our own options. */
static void assert_command(char **command, const char *expected)
{
    char joined[256] = "";
    char *at = joined;
    for (char **word = command; *word; word++) {
        if (strncmp(*word, "-o", 2) != 0)
            at = stpcpy(stpcpy(at, *word), "|");
    }
    assert_string_equal(joined, expected);
    rsh_command_free(command);
}

static void the_path_is_no_part_of_the_command(void **state)
{
    assert_command(command_for("ssh://host/$(x)", NULL, NULL), "ssh|host|mpirfs|serve|");
    assert_command(command_for("ssh://host/x", "", ""), "ssh|host|mpirfs|serve|");
    assert_command(command_for("ssh://me@[::1]:7/x", "my-ssh -i 'a key'", "~/bin/mpirfs"),
                   "my-ssh|-i|a key|-p|7|me@::1|~/bin/mpirfs|serve|");
    assert_command(command_for("ssh://host/x", NULL, "~/my bin/m"), "ssh|host|~/'my bin/m'|serve|");
}

static void the_remote_shell_sees_the_program_as_one_word(void **state)
{
    static const char *const paths[] = {"/a b",  "it's", "''''", "$(a)",
                                        "`a`;b", "-v",   "*",    "a\nb\\"};
    for (size_t i = 0; i < COUNT_OF(paths); i++) {
        char **command = command_for("ssh://host/x", NULL, paths[i]);
        char **program = command;
        char heard[64] = "";

        while (program[2])
            program++;
        assert_int_not_equal(program[0][0], '-');
        char *script = mem_format("set -- %s; test $# = 1 && printf %%s \"$1\"", *program);
        FILE *shell = popen(script, "r");
        assert_int_equal(fread(heard, 1, sizeof heard - 1, shell), strlen(paths[i]));
        assert_int_equal(pclose(shell), 0);
        assert_string_equal(heard, paths[i]);
        free(script);
        rsh_command_free(command);
    }
}

static void rsh_is_not_a_shell_command(void **state)
{
    static const char *const texts[] = {" ", "a | b", "a; b", "a $(b)", "a 'b"};
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        assert_null(command_for("ssh://host/x", texts[i], NULL));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(sound_locations_are_split),
        cmocka_unit_test(unsound_locations_are_refused),
        cmocka_unit_test(the_path_is_no_part_of_the_command),
        cmocka_unit_test(the_remote_shell_sees_the_program_as_one_word),
        cmocka_unit_test(rsh_is_not_a_shell_command),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
