/* The files of the chain of commits, and their names. */
#include "fs/volume/format/commit_file.h"

#include "tests/support/unit.h"

#include <string.h>

static const struct keyring keyring = {{{1}}, {2}};
static const struct keyring stranger = {{{3}}, {2}};
static const struct commit_file sample = {
    {7, 2}, {7, 1}, COMMIT_FILE_LAST, (const uint8_t *)"a file name", 11};

static bool opens(const struct keyring *with, struct stamp stamp, const struct blob *file)
{
    struct commit_file link;
    struct blob *plain = commit_file_decode(with, stamp, file, &link);
    blob_drop(plain);
    return plain != NULL;
}

static void a_link_is_read_back(void **state)
{
    struct blob *file = commit_file_encode(&keyring, &sample);
    struct commit_file link;
    struct blob *plain = commit_file_decode(&keyring, sample.stamp, file, &link);

    assert_non_null(plain);
    assert_int_equal(stamp_compare(link.parent, sample.parent), 0);
    assert_int_equal(link.flags, sample.flags);
    assert_int_equal(link.size, sample.size);
    assert_memory_equal(link.payload, sample.payload, sample.size);
    blob_drop(plain);
    blob_drop(file);
}

static void a_link_shows_neither_its_payload_nor_its_exact_size(void **state)
{
    struct commit_file shorter = sample;
    shorter.size--;
    struct blob *a = commit_file_encode(&keyring, &sample);
    struct blob *b = commit_file_encode(&keyring, &shorter);

    assert_null(memmem(a->bytes, a->size, sample.payload, sample.size));
    assert_int_equal(a->size, b->size);
    assert_memory_not_equal(a->bytes + a->size / 2, b->bytes + b->size / 2, 16); /* a fresh key */
    blob_drop(b);
    blob_drop(a);
}

static void a_link_is_bound_to_its_key_its_name_and_its_bytes(void **state)
{
    struct blob *file = commit_file_encode(&keyring, &sample);

    assert_false(opens(&stranger, sample.stamp, file));
    assert_false(opens(&keyring, (struct stamp){7, 3}, file));
    for (size_t at = 0; at < file->size; at += 13) {
        file->bytes[at] ^= 1;
        assert_false(opens(&keyring, sample.stamp, file));
        file->bytes[at] ^= 1;
    }
    while (file->size /= 2)
        assert_false(opens(&keyring, sample.stamp, file));
    blob_drop(file);
}

static void a_chain_cannot_loop(void **state)
{
    struct commit_file looped = sample;
    looped.parent = looped.stamp;
    struct blob *file = commit_file_encode(&keyring, &looped);

    assert_false(opens(&keyring, looped.stamp, file));
    blob_drop(file);
}

static void names_sort_as_stamps_and_cannot_be_made_up(void **state)
{
    char older[NAME_SIZE];
    char newer[NAME_SIZE];
    struct stamp stamp;

    stamp_name(&keyring, NAME_COMMIT, (struct stamp){0xf, UINT64_MAX}, older);
    stamp_name(&keyring, NAME_COMMIT, (struct stamp){0x10, 1}, newer);
    assert_true(name_is_valid(older) && strcmp(older, newer) < 0);
    assert_true(stamp_parse_name(&keyring, NAME_COMMIT, older, &stamp));
    assert_true(stamp.ballot == 0xf && stamp.sequence == UINT64_MAX);
    assert_false(stamp_parse_name(&stranger, NAME_COMMIT, older, &stamp));
    assert_false(stamp_parse_name(&keyring, NAME_CLAIM, older, &stamp));
    older[strlen(NAME_COMMIT)] = '1';
    assert_false(stamp_parse_name(&keyring, NAME_COMMIT, older, &stamp));
    assert_true(stamp_parse_name(NULL, NAME_COMMIT, older, &stamp));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_link_is_read_back),
        cmocka_unit_test(a_link_shows_neither_its_payload_nor_its_exact_size),
        cmocka_unit_test(a_link_is_bound_to_its_key_its_name_and_its_bytes),
        cmocka_unit_test(a_chain_cannot_loop),
        cmocka_unit_test(names_sort_as_stamps_and_cannot_be_made_up),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
