/* What the command line makes of typed text: numbers, options, passphrases and paths. */
#include "fs/cli/mount_options.h"
#include "fs/cli/mounts.h"
#include "fs/cli/number.h"
#include "fs/cli/rsh_path.h"
#include "fs/cli/typo.h"
#include "fs/mount/escape.h"
#include "tests/support/sandbox.h"
#include "tests/support/unit.h"
#include "util/mem.h"
#include "util/size.h"

#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#define BYTES(literal) literal, sizeof(literal) - 1

static const struct number_range any = {0, UINT64_MAX};
static struct errmsg why;

/* Takes `actual`. */
static void assert_text(char *actual, const char *expected)
{
    assert_string_equal(actual, expected);
    free(actual);
}

static void numbers_are_strict(void **state)
{
    static const char *const bad[] = {"",    " 1",  "1 ",  "+1",  "-1",
                                      "0x1", "1.0", "1e3", "1,0", "18446744073709551616"};
    uint64_t number;

    for (size_t i = 0; i < COUNT_OF(bad); i++) {
        assert_int_equal(number_parse("-n", bad[i], any, &number, &why), -EDOM);
        assert_int_equal(number_parse_size("cache", bad[i], any, &number, &why), -EDOM);
    }
    assert_int_equal(number_parse("-n", "010", (struct number_range){10, 10}, &number, &why), 0);
    assert_int_equal(number_parse("-n", "9", (struct number_range){10, 12}, &number, &why), -EDOM);
    assert_int_equal(number_parse("-n", "13", (struct number_range){10, 12}, &number, &why), -EDOM);
}

static void sizes_have_units(void **state)
{
    static const struct {
        const char *text;
        uint64_t size;
    } good[] = {{"7", 7},           {"7B", 7},         {"3k", 3 << 10},
                {"64MB", 64 << 20}, {"1GiB", 1 << 30}, {"2T", 2ULL << 40}};
    static const char *const bad[] = {"M", "1X", "1MM", "1Mi", "1 M", "1.5G", "16777216T"};
    uint64_t size;

    for (size_t i = 0; i < COUNT_OF(good); i++) {
        assert_int_equal(number_parse_size("cache", good[i].text, any, &size, &why), 0);
        assert_int_equal(size, good[i].size);
    }
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_int_equal(number_parse_size("cache", bad[i], any, &size, &why), -EDOM);
    assert_string_equal(size_show(1023).text, "1023 B");
    assert_string_equal(size_show((1 << 20) - 1).text, "1.0 MiB");
    assert_string_equal(size_show(UINT64_MAX).text, "16.0 EiB");
}

static void seconds_have_decimals(void **state)
{
    static const char *const bad[] = {"0", "0.0", "1.", ".5", "1.0001", "2s", "86400.001", "1,5"};
    int64_t time;

    assert_int_equal(number_parse_seconds("timeout", "2.05", &time, &why), 0);
    assert_int_equal(time, 2050);
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_int_equal(number_parse_seconds("timeout", bad[i], &time, &why), -EDOM);
}

static void text_is_escaped(void **state)
{
    assert_text(escape_text("é 日本 😀 \\", ESCAPE_TERMINAL), "é 日本 😀 \\");
    assert_text(escape_text("a\n\033[2J\x7f\xc2\x9b", ESCAPE_TERMINAL),
                "a\\x0a\\x1b[2J\\x7f\\xc2\\x9b");
    assert_text(escape_text((char[]){'\xe2', '\x80', '\xae', 0}, ESCAPE_TERMINAL),
                "\\xe2\\x80\\xae");
    assert_text(escape_text("a\n\xff", ESCAPE_JSON), "a\n\\xff");
    assert_text(escape_text("\xc0\xaf \xed\xa0\x80 \xf4\x90\x80\x80 \xe6\x97", ESCAPE_JSON),
                "\\xc0\\xaf \\xed\\xa0\\x80 \\xf4\\x90\\x80\\x80 \\xe6\\x97");
}

static const char *guess(const char *typed)
{
    static const char *const words[] = {"mount", "umount", "status", "init", "compact"};
    struct typo_guess search = {typed};
    for (size_t i = 0; i < COUNT_OF(words); i++)
        typo_consider(&search, words[i]);
    return search.best ? search.best : "";
}

static void near_words_are_guessed(void **state)
{
    assert_string_equal(guess("unmount"), "umount");
    assert_string_equal(guess("inti"), "init");
    assert_string_equal(guess("STATUS"), "status");
    assert_string_equal(guess("comp"), "compact");
    assert_string_equal(guess("list"), "");
    assert_string_equal(guess("a word that is much longer than any that is compared"), "");
}

static void assert_passphrase(const char *bytes, size_t size, const char *expected)
{
    struct secret secret;
    assert_int_equal(passphrase_parse(bytes, size, "f", &secret, &why), 0);
    assert_int_equal(secret.size, strlen(expected));
    assert_memory_equal(secret.bytes, expected, secret.size);
}

static void assert_no_passphrase(const char *bytes, size_t size, const char *cause)
{
    struct secret secret;
    assert_int_equal(passphrase_parse(bytes, size, "f", &secret, &why), -EINVAL);
    assert_non_null(strstr(why.text, cause));
}

static void editors_do_not_change_a_passphrase(void **state)
{
    assert_passphrase(BYTES("é€😀"), "é€😀");
    assert_passphrase(BYTES("é€😀\n"), "é€😀");
    assert_passphrase(BYTES("\xef\xbb\xbfé€😀\r\n\r\n"), "é€😀");
    assert_passphrase(BYTES("\xff\xfe\xe9\0\xac\x20\x3d\xd8\0\xde\r\0\n\0"), "é€😀");
    assert_passphrase(BYTES("\xfe\xff\0\xe9\x20\xac\xd8\x3d\xde\0"), "é€😀");
    assert_passphrase(BYTES(" x\t \n \t\n "), " x\t ");
}

static void doubtful_passphrases_are_refused(void **state)
{
    static char many[PASSPHRASE_INPUT_MAX + 1];
    struct secret secret;

    assert_no_passphrase(BYTES(""), "empty");
    assert_no_passphrase(BYTES("\xef\xbb\xbf\r\n"), "empty");
    assert_no_passphrase(BYTES("x\ny\n"), "more than one line");
    assert_no_passphrase(BYTES("\nx"), "more than one line");
    assert_no_passphrase(BYTES("x\0y\0"), "not text");
    assert_no_passphrase(BYTES("\xff\xfex\0y"), "UTF-16");
    assert_no_passphrase(BYTES("\xff\xfe\x3d\xd8x\0"), "UTF-16");
    memset(many, 'x', sizeof many);
    assert_int_equal(passphrase_parse(many, PASSPHRASE_MAX, "f", &secret, &why), 0);
    assert_no_passphrase(many, PASSPHRASE_MAX + 1, "longer");
    assert_no_passphrase(many, sizeof many, "longer");
}

static void the_variable_is_taken_once(void **state)
{
    static char entry[] = PASSPHRASE_VARIABLE "=sesame";
    static const char blank[sizeof "sesame"];
    struct secret secret;

    putenv(entry);
    passphrase_capture();
    assert_null(getenv(PASSPHRASE_VARIABLE));
    assert_memory_equal(entry + sizeof PASSPHRASE_VARIABLE, blank, sizeof blank);
    assert_int_equal(passphrase_get((struct passphrase_source){0}, PASSPHRASE_OPEN, &secret, &why),
                     0);
    assert_memory_equal(secret.bytes, "sesame", sizeof "sesame");
}

static void mount_options_are_sorted_out(void **state)
{
    struct options options = {0};

    assert_int_equal(mount_options_parse("rw,defaults,cache=8M,,noauto,x-systemd.after=a.mount,"
                                         "passfile=a\\,b=c,window=0,cover=250,timeout=1.5,nodev,"
                                         "relatime,user=me,min_round=1k,ro,accept_rollback,suid",
                                         &options, &why),
                     0);
    assert_int_equal(options.volume.cache, 8 << 20);
    assert_int_equal(options.volume.min_round, 1024);
    assert_int_equal(options.volume.cover, 250);
    assert_int_equal(options.volume.timeout, 1500);
    assert_true(options.volume.read_only && options.volume.accept_rollback);
    assert_string_equal(options.passphrase.file, "a,b=c");
    assert_text(mount_options_for_fuse(&options), "ro,nodev,suid");

    static const char *const bad[] = {
        "debug",     "fsname=x",          "cache",    "cache=0", "ro=1",
        "passfile=", "context=a\\,debug", "window=1s"};
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_int_equal(mount_options_parse(bad[i], &options, &why), -EDOM);
    options_clear(&options);
}

static void the_mount_table_is_read(void **state)
{
    static char text[] =
        "20 1 8:1 / / rw - ext4 /dev/sda1 rw\n"
        "21 20 0:40 / /m\\040n rw shared:1 master:2 - fuse.mpirfs /v\\134\\012 rw\n"
        "22 20 0:41 / /other rw - fuse.sshfs /v rw\n"
        "23 20 0:42 / /m\\040n rw - fuse.mpirfs /w rw\n"
        "24 20 0:43 / /cut rw - fuse.mpirfs";
    FILE *stream = fmemopen(text, strlen(text), "r");
    struct mounts mounts;

    mounts_read(&mounts, stream);
    fclose(stream);
    assert_int_equal(mounts.count, 2);
    assert_string_equal(mounts_at(&mounts, "/m n")->source, "/w");
    assert_string_equal(mounts_on(&mounts, makedev(0, 40))->source, "/v\\\n");
    assert_null(mounts_of(&mounts, "/v"));
    mounts_clear(&mounts);
}

/* Takes `expected`. */
static void assert_anchored(const char *command, char *expected)
{
    char *anchored;
    assert_int_equal(rsh_path_resolve(command, &anchored, &why), 0);
    assert_text(anchored, expected);
    free(expected);
}

static void relative_commands_are_anchored(void **state)
{
    char *before = getcwd(NULL, 0);
    char *here = sandbox_new();
    char *anchored;

    sandbox_write(here, "key", "", 0);
    sandbox_write(here, "it's.sh", "", 0);
    assert_int_equal(chdir(here), 0);
    assert_anchored("ssh  -l key -F ~/x", mem_string("ssh  -l key -F ~/x"));
    assert_anchored("./wrap -v", mem_format("%s/wrap '-v'", here));
    assert_anchored("ssh -i key -Fkey", mem_format("ssh -i %s/key -F%s/key", here, here));
    assert_anchored("ssh -oIdentityFile=./key", mem_format("ssh -oIdentityFile=%s/key", here));
    assert_anchored("sh \"it's.sh\" ''", mem_format("sh '%s/it'\\''s.sh' ''", here));
    assert_int_equal(rsh_path_resolve("ssh | tee", &anchored, &why), -EDOM);
    assert_int_equal(rsh_path_resolve(" ", &anchored, &why), -EDOM);
    assert_int_equal(chdir(before), 0);
    sandbox_free(here);
    free(before);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(numbers_are_strict),
        cmocka_unit_test(sizes_have_units),
        cmocka_unit_test(seconds_have_decimals),
        cmocka_unit_test(text_is_escaped),
        cmocka_unit_test(near_words_are_guessed),
        cmocka_unit_test(editors_do_not_change_a_passphrase),
        cmocka_unit_test(doubtful_passphrases_are_refused),
        cmocka_unit_test(the_variable_is_taken_once),
        cmocka_unit_test(mount_options_are_sorted_out),
        cmocka_unit_test(the_mount_table_is_read),
        cmocka_unit_test(relative_commands_are_anchored),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
