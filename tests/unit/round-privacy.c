/* What backends see of a round, and proof that these checks notice a broken mask. */
/* wraps: mask_draw */
#include "tests/support/cluster.h"
#include "tests/support/dice.h"
#include "tests/support/uniform.h"
#include "tests/support/unit.h"
#include "util/mem.h"

#include <stdlib.h>
#include <string.h>

enum {
    N = 6,
    SLOTS = 4200,
    ROUNDS = 2
};

static enum {
    SOUND,
    ZEROED,
    REUSED,  /* in every round */
    REPEATED /* within a round */
} masks;

void __real_mask_draw(uint8_t *bytes, size_t size);

void __wrap_mask_draw(uint8_t *bytes, size_t size)
{
    __real_mask_draw(bytes, size);
    if (masks == ZEROED)
        memset(bytes, 0, size);
    if (masks == REUSED) {
        dice_seed(1);
        dice_fill(bytes, size);
    }
    if (masks == REPEATED)
        memcpy(bytes + 1024, bytes, 64);
}

struct view {
    struct request requests[ROUNDS][N];
    size_t size; /* of the weights */
};

/* The rounds want different things: the volume's first slots, then its last and nothing. */
static const size_t wanted[ROUNDS][4] = {{0, 2, 1, 3},
                                         {SLOTS - 2, ROUND_EMPTY, SLOTS - 1, SLOTS - 1}};

static struct view watch(unsigned collusion)
{
    const struct shape shape = {2, 2};
    struct cluster *cluster = cluster_new((struct scheme_wish){CODE_RS, N, 2, 2, 2, collusion},
                                          TASK_FOLD, (const uint32_t[]){100, SLOTS - 100, 0});
    struct view view;
    struct task task;

    for (unsigned i = 0; i < ROUNDS; i++) {
        struct round *round = round_run(&cluster->scan, shape, wanted[i], 0);
        assert_true(cluster_decodes(cluster, round, shape, wanted[i]));
        round_free(round);
        for (unsigned node = 0; node < N; node++) {
            assert_int_equal(cluster->taps[node].calls, i + 1);
            view.requests[i][node] = cluster->taps[node].last;
            blob_hold(view.requests[i][node].body);
        }
    }
    cluster_free(cluster);
    assert_int_equal(task_decode(&view.requests[0][0], &task), 0);
    view.size = task_weights_size(&task);
    task_clear(&task);
    return view;
}

static void forget(const struct view *view)
{
    for (unsigned i = 0; i < ROUNDS * N; i++)
        blob_drop(view->requests[i / N][i % N].body);
}

static const uint8_t *query(const struct view *view, unsigned round, unsigned node)
{
    const struct blob *body = view->requests[round][node].body;
    return body->bytes + body->size - view->size;
}

/* How many nodes pass each check. */
static void assert_nodes(unsigned collusion, unsigned uniform, unsigned fresh, unsigned unrepeated)
{
    const struct view view = watch(collusion);
    for (unsigned node = 0; node < N; node++) {
        uniform -= uniform_bytes(query(&view, 0, node), view.size);
        fresh -= uniform_jointly(query(&view, 0, node), query(&view, 1, node), view.size);
        unrepeated -= uniform_never_repeats(query(&view, 0, node), view.size);
    }
    forget(&view);
    assert_int_equal(uniform, 0);
    assert_int_equal(fresh, 0);
    assert_int_equal(unrepeated, 0);
}

static void all_but_the_weights_is_the_same_whatever_is_wanted(void **state)
{
    const struct view view = watch(1);
    for (unsigned node = 0; node < N; node++) {
        const struct request *a = &view.requests[0][node];
        const struct request *b = &view.requests[1][node];
        assert_int_equal(a->op, OP_SCAN);
        assert_int_equal(b->op, OP_SCAN);
        assert_int_equal(a->flags, b->flags);
        assert_string_equal(a->name, b->name);
        assert_int_equal(a->reply_size, b->reply_size);
        assert_int_equal(a->body->size, b->body->size);
        assert_int_equal(a->body->size, view.requests[0][0].body->size);
        assert_memory_equal(a->body->bytes, b->body->bytes, a->body->size - view.size);
    }
    forget(&view);
}

static void queries_are_uniform_and_fresh(void **state)
{
    assert_nodes(1, N, N, N);
    assert_nodes(2, N, N, N);
}

static void a_zeroed_mask_is_noticed(void **state)
{
    masks = ZEROED;
    assert_nodes(1, 0, 0, 0);
}

static void a_reused_mask_is_noticed(void **state)
{
    masks = REUSED;
    assert_nodes(1, N, 0, N);
    assert_nodes(2, N, 0, N);
}

static void a_partly_repeated_mask_is_noticed(void **state)
{
    masks = REPEATED;
    const struct view view = watch(1);
    assert_false(uniform_never_repeats(query(&view, 1, 0), view.size));
    forget(&view);
}

static unsigned blind_pairs(const struct view *view)
{
    unsigned count = 0;
    for (unsigned a = 0; a < N; a++) {
        for (unsigned b = 0; b < a; b++)
            count += uniform_jointly(query(view, 0, a), query(view, 0, b), view->size);
    }
    return count;
}

static void no_pair_learns_anything_at_collusion_2(void **state)
{
    const struct view view = watch(2);
    assert_int_equal(blind_pairs(&view), N * (N - 1) / 2);
    forget(&view);
}

static void a_pair_sees_what_is_wanted_at_collusion_1(void **state)
{
    const struct view view = watch(1);
    assert_int_equal(blind_pairs(&view), 0);

    /* The first node serves place 0 of each lane and the last serves none, with a weight a slot. */
    assert_int_equal(view.size, SLOTS);
    for (size_t slot = 0; slot < SLOTS; slot++)
        assert_int_equal(query(&view, 0, 0)[slot] ^ query(&view, 0, N - 1)[slot],
                         slot == wanted[0][0] || slot == wanted[0][2]);
    forget(&view);
}

static int mend_masks(void **state)
{
    masks = SOUND;
    return 0;
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(all_but_the_weights_is_the_same_whatever_is_wanted),
        cmocka_unit_test(queries_are_uniform_and_fresh),
        cmocka_unit_test(no_pair_learns_anything_at_collusion_2),
        cmocka_unit_test(a_pair_sees_what_is_wanted_at_collusion_1),
        cmocka_unit_test_teardown(a_zeroed_mask_is_noticed, mend_masks),
        cmocka_unit_test_teardown(a_reused_mask_is_noticed, mend_masks),
        cmocka_unit_test_teardown(a_partly_repeated_mask_is_noticed, mend_masks),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
