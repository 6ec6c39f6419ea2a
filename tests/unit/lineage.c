/* Ancestry: who descends from whom, and what tells a fork from the remains of a crash. */
#include "fs/volume/format/lineage.h"

#include "tests/support/unit.h"

static struct stamp stamp(uint32_t count, uint32_t writer, uint64_t sequence)
{
    return (struct stamp){(uint64_t)count << 32 | writer, sequence};
}

/* Writer 10 made two commits, and writer 20, who outbid a count of 2, made three. */
static struct lineage sample(void)
{
    struct lineage lineage = {0};

    lineage_extend(&lineage, (struct stamp){0});
    for (uint64_t i = 1; i <= 2; i++)
        lineage_extend(&lineage, stamp(1, 10, i));
    for (uint64_t i = 1; i <= 3; i++)
        lineage_extend(&lineage, stamp(3, 20, i));
    return lineage;
}

static void a_higher_number_proves_nothing(void **state)
{
    struct lineage lineage = sample();

    assert_int_equal(lineage_kinship(&lineage, stamp(1, 10, 1)), KIN_ANCESTOR);
    assert_int_equal(lineage_kinship(&lineage, stamp(3, 20, 3)), KIN_ANCESTOR);
    assert_int_equal(lineage_kinship(&lineage, stamp(1, 10, 3)), KIN_STRANGER);
    assert_int_equal(lineage_kinship(&lineage, stamp(2, 30, 1)), KIN_STRANGER);
    assert_int_equal(lineage_kinship(&lineage, stamp(9, 30, 1)), KIN_STRANGER);
    lineage_clear(&lineage);
}

static void only_an_outbid_commit_is_a_leftover(void **state)
{
    struct lineage lineage = sample();
    const struct stamp first_end = stamp(1, 10, 2);

    assert_int_equal(lineage_offshoot(&lineage, stamp(1, 10, 3), first_end), OFFSHOOT_OUTBID);
    assert_int_equal(lineage_offshoot(&lineage, stamp(2, 30, 1), first_end), OFFSHOOT_OUTBID);
    assert_int_equal(lineage_offshoot(&lineage, stamp(3, 30, 1), first_end), OFFSHOOT_FORK);
    assert_int_equal(lineage_offshoot(&lineage, stamp(2, 30, 2), stamp(2, 30, 1)), OFFSHOOT_FORK);
    assert_int_equal(lineage_offshoot(&lineage, stamp(2, 30, 1), stamp(1, 10, 1)), OFFSHOOT_FORK);
    assert_int_equal(lineage_offshoot(&lineage, stamp(4, 30, 1), stamp(3, 20, 3)), OFFSHOOT_OPEN);
    lineage_clear(&lineage);
}

static void outbidding_proves_nothing_until_after_a_history_was_resumed(void **state)
{
    struct lineage lineage = sample();
    const struct stamp head = stamp(3, 20, 3);
    struct lineage copy;

    lineage_resume(&lineage, stamp(7, 70, 1)); /* beyond the head, which takes its place */
    lineage_resume(&lineage, stamp(1, 10, 1)); /* it never moves back */
    assert_int_equal(lineage_offshoot(&lineage, stamp(3, 20, 4), head), OFFSHOOT_FORK);
    lineage_extend(&lineage, stamp(4, 40, 1));
    lineage_extend(&lineage, stamp(5, 50, 1));

    struct blob *bytes = lineage_encode(&lineage);
    assert_true(lineage_decode(bytes->bytes, bytes->size, &copy));
    assert_int_equal(lineage_offshoot(&copy, stamp(1, 10, 3), stamp(1, 10, 2)), OFFSHOOT_FORK);
    assert_int_equal(lineage_offshoot(&copy, stamp(3, 20, 4), head), OFFSHOOT_FORK);
    assert_int_equal(lineage_offshoot(&copy, stamp(4, 40, 2), stamp(4, 40, 1)), OFFSHOOT_OUTBID);
    lineage_clear(&copy);

    assert_true(lineage_decode(bytes->bytes, bytes->size - sizeof head, &copy));
    assert_int_equal(lineage_offshoot(&copy, stamp(3, 20, 4), head), OFFSHOOT_OUTBID);
    blob_drop(bytes);
    lineage_clear(&copy);
    lineage_clear(&lineage);
}

static void what_is_given_up_stays_so_but_not_what_follows_it(void **state)
{
    struct lineage lineage = sample();
    struct lineage copy;

    lineage_give_up(&lineage, stamp(4, 30, 2));
    struct blob *bytes = lineage_encode(&lineage);
    assert_false(lineage_decode(bytes->bytes, bytes->size - 1, &copy));
    assert_true(lineage_decode(bytes->bytes, bytes->size, &copy));
    assert_int_equal(lineage_kinship(&copy, stamp(4, 30, 1)), KIN_GIVEN_UP);
    assert_int_equal(lineage_kinship(&copy, stamp(4, 30, 3)), KIN_STRANGER);
    assert_int_equal(lineage_kinship(&copy, stamp(1, 10, 2)), KIN_ANCESTOR);
    blob_drop(bytes);
    lineage_clear(&copy);
    lineage_clear(&lineage);
}

static void the_oldest_writers_are_forgotten_and_not_disowned(void **state)
{
    struct lineage lineage = sample();

    for (uint32_t count = 4; count < 4 + LINEAGE_MAX; count++)
        lineage_extend(&lineage, stamp(count, 100 + count, 1));
    assert_int_equal(lineage.ends.count, LINEAGE_MAX);
    assert_int_equal(lineage_kinship(&lineage, stamp(3, 20, 1)), KIN_UNKNOWN);
    assert_int_equal(lineage_kinship(&lineage, stamp(4, 104, 1)), KIN_ANCESTOR);
    assert_int_equal(lineage_kinship(&lineage, stamp(5, 20, 1)), KIN_STRANGER);
    lineage_clear(&lineage);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_higher_number_proves_nothing),
        cmocka_unit_test(only_an_outbid_commit_is_a_leftover),
        cmocka_unit_test(outbidding_proves_nothing_until_after_a_history_was_resumed),
        cmocka_unit_test(what_is_given_up_stays_so_but_not_what_follows_it),
        cmocka_unit_test(the_oldest_writers_are_forgotten_and_not_disowned),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
