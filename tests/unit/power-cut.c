/*
 * Cuts the power at every write and sync of a mixed workload. With SOAK=N in the environment, the
 * codes have the default ten backends, and each runs with N seeds.
 */
/* wraps: write fsync renameat unlinkat */
#include "fs/volume/backends/keys.h"
#include "fs/volume/files/tree.h"
#include "fs/volume/setup.h"
#include "fs/volume/upkeep/upkeep.h"
#include "tests/support/client.h"
#include "tests/support/dice.h"
#include "tests/support/journal.h"
#include "tests/support/sandbox.h"
#include "tests/support/unit.h"
#include "util/mem.h"

#include <dirent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <unistd.h>

#define NEW_PASSPHRASE "battery staple"

/* Each cut costs four times as much under the sanitizers, so there each code gets a part. */
#ifdef __SANITIZE_ADDRESS__
#define CUT_STRIDE 4
#else
#define CUT_STRIDE 1
#endif

enum {
    FILES = 4,
    STATES_MAX = 256,
    SPAN = 24 << 10,
    VICTIM = 1, /* the backend that is emptied and repaired */
};

static const char *const names[FILES] = {"a", "b", "c", "d"};

/* What the files hold after one change. */
struct state {
    struct blob *files[FILES];
    size_t begun;        /* no earlier moment can show it */
    size_t acknowledged; /* no later moment can show an older one */
};

struct period {
    size_t from, to;
};

static struct state states[STATES_MAX];
static size_t newest;
static struct period repairing, changing_passphrase;
static struct scheme scheme;
static struct client client;
static struct findings findings;
static char *root;
static size_t cut;

/* The workload */

static struct blob **next_state(void)
{
    assert_true(++newest < STATES_MAX);
    states[newest] = (struct state){.begun = journal_now(), .acknowledged = SIZE_MAX};
    for (unsigned i = 0; i < FILES; i++)
        states[newest].files[i] = blob_hold(states[newest - 1].files[i]);
    return states[newest].files;
}

static void replace(struct blob **file, struct blob *contents)
{
    blob_drop(*file);
    *file = contents;
}

static void resize(struct blob **file, size_t size)
{
    struct blob *resized = blob_new(size);
    memset(resized->bytes, 0, size);
    memcpy(resized->bytes, (*file)->bytes, MIN(size, (*file)->size));
    replace(file, resized);
}

static void do_write(unsigned i)
{
    if (!states[newest].files[i]) {
        next_state()[i] = blob_new(0);
        assert_int_equal(client_write(&client, names[i], 0, "", 0), 0);
    }
    struct blob **file = &next_state()[i];
    const size_t offset = dice_below(SPAN);
    const size_t size = 1 + dice_below(SPAN);
    resize(file, MAX((*file)->size, offset + size));
    dice_fill((*file)->bytes + offset, size);
    assert_int_equal(client_write(&client, names[i], offset, (*file)->bytes + offset, size), 0);
}

static void do_truncate(unsigned i)
{
    const struct tree_change change = {CHANGE_SIZE, .size = dice_below(SPAN)};
    struct stat status;

    resize(&next_state()[i], change.size);
    assert_int_equal(tree_lookup(client.volume, TREE_ROOT, names[i], &status), 0);
    assert_int_equal(tree_change(client.volume, status.st_ino, &change, &status), 0);
    tree_forget(client.volume, status.st_ino, 1);
}

static void do_rename(unsigned from, unsigned to)
{
    struct blob **files = next_state();
    replace(&files[to], files[from]);
    files[from] = NULL;
    assert_int_equal(tree_rename(client.volume, TREE_ROOT, names[from], TREE_ROOT, names[to], 0),
                     0);
}

static void do_remove(unsigned i)
{
    replace(&next_state()[i], NULL);
    assert_int_equal(tree_remove(client.volume, TREE_ROOT, names[i], false), 0);
}

static void acknowledge(int error)
{
    assert_int_equal(error, 0);
    states[newest].acknowledged = MIN(states[newest].acknowledged, journal_now());
}

/* Every kind of change, to files that the dice pick. */
static void churn(void)
{
    const unsigned i = (unsigned)dice_below(FILES);

    do_write(i);
    do_write((i + 1) % FILES);
    do_rename(i, (i + 2) % FILES);
    do_write(i);
    do_write((i + 3) % FILES);
    do_truncate((i + 1) % FILES);
    do_remove((i + 3) % FILES);
}

static void empty_victim(const char *path)
{
    DIR *directory = opendir(client_backend(path, VICTIM));

    assert_non_null(directory);
    for (const struct dirent *entry; (entry = readdir(directory));)
        unlinkat(dirfd(directory), entry->d_name, 0);
    fsync(dirfd(directory));
    closedir(directory);
}

static void repair(void)
{
    assert_int_equal(
        upkeep_repair(client.volume, &(struct repair){0}, NULL, &findings, &client.why), 0);
    if (findings.status.state != VOLUME_HEALTHY)
        fail_msg("cut %zu: not healthy after a repair", cut);
    findings_clear(&findings);
}

static void run_workload(const char *path)
{
    const struct passphrase passphrase = {NEW_PASSPHRASE, strlen(NEW_PASSPHRASE)};
    uint64_t freed = 0;
    nodeset missed = 0;

    client_open(&client, path);
    for (int i = 0; i < 2; i++) {
        churn();
        acknowledge(volume_sync(client.volume, NULL));
    }
    churn();
    acknowledge(upkeep_compact(client.volume, NULL, &freed, &client.why)); /* ends in a snapshot */
    assert_true(freed > 0);
    churn();
    acknowledge(client_close(&client));

    repairing.from = journal_now();
    empty_victim(path);
    client_open(&client, path);
    churn();
    acknowledge(volume_sync(client.volume, NULL));
    repair();
    repairing.to = journal_now();

    changing_passphrase.from = journal_now();
    assert_int_equal(keys_replace(client.volume, passphrase, 0, &missed, &client.why), 0);
    changing_passphrase.to = journal_now();
    do_write(0);
    acknowledge(client_close(&client));
}

/* After the cut */

static bool is_during(struct period period)
{
    return period.from <= cut && cut < period.to;
}

static void reopen(const char *path)
{
    const bool changed = cut >= changing_passphrase.to;
    int error = client_open_with(&client, path, changed ? NEW_PASSPHRASE : CLIENT_PASSPHRASE);

    if (error == -EKEYREJECTED && is_during(changing_passphrase))
        error = client_open_with(&client, path, NEW_PASSPHRASE);
    if (error)
        fail_msg("cut %zu: %s", cut, client.why.text);
}

static bool is_same(const struct blob *a, const struct blob *b)
{
    return a && b ? a->size == b->size && memcmp(a->bytes, b->bytes, a->size) == 0 : a == b;
}

/* The newest state that the volume may be in, and is. */
static size_t identify(void)
{
    struct blob *files[FILES];
    size_t found = SIZE_MAX;

    for (unsigned i = 0; i < FILES; i++)
        files[i] = client_read(&client, names[i]);
    for (size_t at = 0; at <= newest && states[at].begun <= cut; at++) {
        bool same = true;
        for (unsigned i = 0; i < FILES; i++)
            same &= is_same(files[i], states[at].files[i]);
        if (same || states[at].acknowledged <= cut)
            found = same ? at : SIZE_MAX;
    }
    for (unsigned i = 0; i < FILES; i++)
        blob_drop(files[i]);
    if (found == SIZE_MAX)
        fail_msg("cut %zu: not a whole commit, or an acknowledged one is lost", cut);
    return found;
}

/* All backends return, or only a quorum, or only k. A half-repaired one is not relied on. */
static nodeset choose_absent(void)
{
    const unsigned counts[] = {scheme.code.n, scheme_quorum(&scheme), scheme.code.k};
    const unsigned count = counts[dice_below(COUNT_OF(counts))];
    const nodeset all = nodeset_all(scheme.code.n);
    const nodeset sound = all & ~(is_during(repairing) ? nodeset_of(VICTIM) : 0);

    return count == scheme.code.n ? 0 : all & ~dice_subset(sound, count);
}

/* Once a write has built on a state, the backends that come back later must not change it. */
static void survive(const char *path)
{
    const nodeset absent = choose_absent();
    const bool writable = scheme.code.n - nodeset_count(absent) >= scheme_quorum(&scheme);

    journal_crash(cut, path);
    client_unplug(path, absent);
    reopen(path);
    const size_t state = identify();
    assert_int_equal(client_put(&client, "later"), writable ? 0 : -EROFS);
    assert_int_equal(client_close(&client), 0);
    if (writable) {
        client_plug(path, absent);
        reopen(path);
        if (is_during(repairing) || dice_below(8) == 0)
            repair();
        assert_int_equal(identify(), state);
        assert_true(client_has(&client, "later"));
        assert_int_equal(client_close(&client), 0);
    }
    sandbox_empty(path);
}

static void run_seed(const struct scheme_wish *wish, uint64_t seed)
{
    size_t cuts = 0;

    dice_seed(seed);
    assert_int_equal(scheme_choose(&scheme, wish, NULL), 0);
    client_create(root, wish);
    journal_start(root, scheme.code.n);
    newest = 0;
    run_workload(root);
    journal_stop();
    sandbox_empty(root);

    for (cut = 0; cut <= journal_now(); cut++) {
        if (journal_is_cut(cut) && (seed + cuts++) % CUT_STRIDE == 0)
            survive(root);
    }
    print_message("%s, n=%u, seed %u: %zu cuts\n", code_name(wish->kind), scheme.code.n,
                  (unsigned)seed, cuts / CUT_STRIDE);
    assert_true(cuts > (size_t)40 * scheme.code.n);
    journal_free();
    for (; newest; newest--) {
        for (unsigned i = 0; i < FILES; i++)
            blob_drop(states[newest].files[i]);
    }
}

static void run_code(struct scheme_wish small)
{
    const char *soak = getenv("SOAK");
    const struct scheme_wish wish = soak ? (struct scheme_wish){small.kind, .k = 3} : small;

    for (uint64_t seed = 1; seed <= (soak ? strtoull(soak, NULL, 10) : 1); seed++)
        run_seed(&wish, 10 * seed + wish.kind);
}

static void test_msr(void **unused)
{
    run_code((struct scheme_wish){CODE_MSR, .n = 4, .k = 2});
}

static void test_mbr(void **unused)
{
    run_code((struct scheme_wish){CODE_MBR, .n = 4, .k = 2});
}

static void test_rs(void **unused)
{
    run_code((struct scheme_wish){CODE_RS, .n = 3, .k = 1});
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_msr),
        cmocka_unit_test(test_mbr),
        cmocka_unit_test(test_rs),
    };

    setenv("CMOCKA_TEST_ABORT", "1", 1); /* a failure leaves a volume's threads running */
    root = sandbox_new();
    int failures = cmocka_run_group_tests(tests, NULL, NULL);
    sandbox_free(root);
    return failures;
}
