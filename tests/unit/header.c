/* A backend's header, and its name. */
#include "fs/volume/format/header.h"

#include "tests/support/unit.h"
#include "util/mem.h"

#include <string.h>

static const struct passphrase passphrase = {"secret", 6};
static struct keyring keyring;
static struct header header = {.label.generation = 0x01020304, .kdf_cost = 1};

static int set_up(void **state)
{
    seal_random(&keyring, sizeof keyring);
    memcpy(header.label.id, keyring.id, VOLUME_ID_SIZE);
    return scheme_choose(&header.scheme, &(struct scheme_wish){0}, NULL) ||
           header_wrap(&header, &keyring, passphrase, NULL);
}

static void only_the_passphrase_yields_the_key(void **state)
{
    struct blob *file = header_encode(&header, 7, &keyring);
    struct header decoded;
    struct keyring opened;

    assert_null(memmem(file->bytes, file->size, keyring.master.bytes, KEY_SIZE));
    assert_int_equal(header_decode(file, &decoded, NULL), 0);
    assert_int_equal(decoded.label.index, 7);
    assert_true(scheme_equal(&decoded.scheme, &header.scheme));
    assert_int_equal(header_unwrap(&decoded, (struct passphrase){"secret", 5}, &opened, NULL),
                     -EKEYREJECTED);
    assert_int_equal(header_unwrap(&decoded, passphrase, &opened, NULL), 0);
    assert_memory_equal(&opened, &keyring, sizeof keyring);
    blob_drop(file);
}

static void a_backend_cannot_change_the_code_or_make_up_a_header(void **state)
{
    struct header changed = header;
    struct keyring other = keyring;

    other.master.bytes[0] ^= 1;
    struct blob *genuine = header_encode(&header, 1, &keyring);
    struct blob *forged = header_encode(&header, 1, &other);
    assert_true(header_is_authentic(genuine, &keyring));
    assert_false(header_is_authentic(forged, &keyring));
    changed.scheme.collusion++;
    assert_int_equal(header_unwrap(&changed, passphrase, &other, NULL), -EKEYREJECTED);
    blob_drop(forged);
    blob_drop(genuine);
}

static void every_flipped_bit_and_every_cut_is_noticed(void **state)
{
    struct blob *file = header_encode(&header, 0, &keyring);
    struct header decoded;

    for (size_t bit = 0; bit < 8 * file->size; bit++) {
        file->bytes[bit / 8] ^= 1 << bit % 8;
        assert_int_not_equal(header_decode(file, &decoded, NULL), 0);
        file->bytes[bit / 8] ^= 1 << bit % 8;
    }
    while (file->size--)
        assert_int_equal(header_decode(file, &decoded, NULL), -EBADMSG);
    blob_drop(file);
}

static void a_newer_version_is_refused_whatever_follows_it(void **state)
{
    struct blob *file = blob_copy("mpirfs\0h\2\0\0\0", 12);
    struct header decoded;
    struct errmsg why;

    assert_int_equal(header_decode(file, &decoded, &why), -EPROTONOSUPPORT);
    assert_non_null(strstr(why.text, "format version 2"));
    blob_drop(file);
}

static void a_vote_mends_different_flaws_and_not_a_common_one(void **state)
{
    struct blob *files[4] = {blob_new(0)};
    struct header voted;
    struct keyring opened;

    for (unsigned i = 1; i < COUNT_OF(files); i++) {
        files[i] = header_encode(&header, i, &keyring);
        files[i]->bytes[(size_t)40 * i] ^= 1;
    }
    struct blob *mended = header_by_vote(files, COUNT_OF(files), &voted);
    assert_non_null(mended);
    assert_int_equal(header_unwrap(&voted, passphrase, &opened, NULL), 0);
    blob_drop(mended);

    files[1]->bytes[80] ^= 1;
    assert_null(header_by_vote(files, COUNT_OF(files), &voted));
    for (size_t i = 0; i < COUNT_OF(files); i++)
        blob_drop(files[i]);
}

static void a_label_has_exactly_one_name(void **state)
{
    struct header_label label = {{0xab}, 26, 0x01020304};
    char name[NAME_SIZE];

    header_name(&label, name);
    assert_string_equal(name, "header-ab000000000000000000000000000000-1a-01020304");
    label = (struct header_label){0};
    assert_true(header_parse_name(name, &label));
    assert_true(label.id[0] == 0xab && label.index == 26 && label.generation == 0x01020304);
    assert_false(header_parse_name("header-AB000000000000000000000000000000-1a-01020304", &label));
    assert_false(header_parse_name("header-ab00000000000000000000000000000001a-01020304", &label));
    assert_false(header_parse_name("header-ab", &label));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_the_passphrase_yields_the_key),
        cmocka_unit_test(a_backend_cannot_change_the_code_or_make_up_a_header),
        cmocka_unit_test(every_flipped_bit_and_every_cut_is_noticed),
        cmocka_unit_test(a_newer_version_is_refused_whatever_follows_it),
        cmocka_unit_test(a_vote_mends_different_flaws_and_not_a_common_one),
        cmocka_unit_test(a_label_has_exactly_one_name),
    };
    return cmocka_run_group_tests(tests, set_up, NULL);
}
