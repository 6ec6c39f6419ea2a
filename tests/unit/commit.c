/* Commits that are large, that fail, or that meet those of a rival where locks do nothing. */
/* wraps: flock fsync renameat unlinkat */
#include "backend/request.h"
#include "fs/volume/files/tree.h"
#include "fs/volume/upkeep/upkeep.h"
#include "tests/support/client.h"
#include "tests/support/dice.h"
#include "tests/support/sandbox.h"
#include "tests/support/unit.h"
#include "util/mem.h"
#include "util/thread.h"

#include <glob.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    N = 5, /* so the quorum is 3 */
    RACES = 25,
    RACE_FILES = 4,
    VALUE_SIZE = 60 << 10,
    VALUE_COUNT = 160, /* more than one link holds */
};

static char *root, *path, *other_path;
static struct client ours, theirs;

/* Commit files that would appear on these backends, after the first few, meet a read-only disk. */
static _Atomic nodeset refusing;
static atomic_int links_allowed[N];
static ino_t backend_inos[N];
static atomic_bool keeping_links; /* none is ever removed */
static atomic_uint jitter;        /* the seed of the delays, or 0 */

int __real_renameat(int from_directory, const char *from, int to_directory, const char *to);
int __real_unlinkat(int directory, const char *name, int flags);

int __wrap_unlinkat(int directory, const char *name, int flags)
{
    return keeping_links && name_starts(name, NAME_COMMIT)
               ? 0
               : __real_unlinkat(directory, name, flags);
}

int __wrap_flock(int fd, int operation)
{
    return 0;
}

int __wrap_fsync(int fd)
{
    if (jitter)
        usleep(atomic_fetch_add(&jitter, 1) * 2654435761U % 1500);
    return 0;
}

int __wrap_renameat(int from_directory, const char *from, int to_directory, const char *to)
{
    struct stat status;
    NODESET_EACH (i, refusing) {
        if (name_starts(to, NAME_COMMIT) && fstat(to_directory, &status) == 0 &&
            status.st_ino == backend_inos[i] && links_allowed[i]-- <= 0) {
            errno = EROFS;
            return -1;
        }
    }
    return __real_renameat(from_directory, from, to_directory, to);
}

static void refuse(nodeset backends, int allowed)
{
    NODESET_EACH (i, backends) {
        struct stat status;
        assert_int_equal(stat(client_backend(path, i), &status), 0);
        backend_inos[i] = status.st_ino;
        links_allowed[i] = allowed;
    }
    refusing = backends;
}

static size_t count_files(unsigned backend, const char *pattern)
{
    glob_t found = {0};
    glob(sandbox_path(client_backend(path, backend), pattern), 0, NULL, &found);
    const size_t count = found.gl_pathc;
    globfree(&found);
    return count;
}

static void remove_newest_links(nodeset backends)
{
    NODESET_EACH (i, backends) {
        glob_t found;
        assert_int_equal(glob(sandbox_path(client_backend(path, i), "commit-*"), 0, NULL, &found),
                         0);
        assert_int_equal(unlink(found.gl_pathv[found.gl_pathc - 1]), 0);
        globfree(&found);
    }
}

static void make_volume(enum code_kind kind)
{
    refusing = 0;
    sandbox_empty(root);
    client_create(path, &(struct scheme_wish){kind, .n = N, .k = 2});
    client_clone(path, other_path);
}

static int store(struct client *client, const char *name)
{
    int error = client_put(client, name);
    return error ? error : volume_sync(client->volume, &client->why);
}

static void reopen(struct client *client, const char *folder)
{
    assert_int_equal(client_close(client), 0);
    client_open(client, folder);
}

static void test_second_writer_is_refused(void **unused)
{
    make_volume(CODE_MSR);
    client_open(&ours, path);
    client_open(&theirs, other_path);
    assert_int_equal(store(&ours, "first"), 0);
    assert_int_equal(store(&theirs, "second"), -EROFS);
    assert_int_equal(store(&ours, "third"), 0);
    assert_int_equal(client_close(&ours), 0);

    assert_int_equal(store(&theirs, "second"), -EROFS);
    reopen(&theirs, other_path);
    assert_true(client_has(&theirs, "first") && client_has(&theirs, "third"));
    assert_int_equal(store(&theirs, "second"), 0);
    assert_int_equal(client_close(&theirs), 0);
}

static void test_overtaken_writer_stops(void **unused)
{
    uint64_t freed = 0;

    make_volume(CODE_MBR);
    client_open(&ours, path);
    assert_int_equal(store(&ours, "first"), 0);
    client_open(&theirs, other_path);
    assert_int_equal(store(&theirs, "second"), 0);
    assert_int_equal(store(&ours, "third"), -EIO);
    assert_non_null(strstr(ours.why.text, "another client"));
    assert_int_equal(client_put(&ours, "fourth"), -EROFS);
    assert_int_equal(upkeep_compact(ours.volume, NULL, &freed, &ours.why), -EROFS);
    assert_int_equal(client_close(&ours), -EIO);

    assert_int_equal(store(&theirs, "fifth"), 0);
    reopen(&theirs, other_path);
    assert_true(client_has(&theirs, "first") && client_has(&theirs, "second"));
    assert_false(client_has(&theirs, "third"));
    assert_int_equal(client_close(&theirs), 0);
}

static void test_rivals_with_one_backend_in_common(void **unused)
{
    make_volume(CODE_RS);
    client_unplug(path, 0x18);
    client_open(&ours, path);
    assert_int_equal(store(&ours, "first"), 0);
    client_plug(path, 0x18);

    client_unplug(path, 0x03);
    client_open(&theirs, other_path);
    assert_int_equal(store(&theirs, "second"), 0);
    assert_int_equal(client_close(&theirs), 0);
    client_plug(path, 0x03);

    assert_int_not_equal(store(&ours, "third"), 0);
    client_close(&ours);
    client_open(&ours, path);
    assert_true(client_has(&ours, "first") && client_has(&ours, "second"));
    assert_int_equal(client_close(&ours), 0);
}

/* The rival opens while our commit is on one backend only, and cannot read it there. */
static void test_commit_in_flight_is_not_overwritten(void **unused)
{
    glob_t found;

    make_volume(CODE_RS);
    client_open(&ours, path);
    assert_int_equal(store(&ours, "first"), 0);
    assert_int_equal(client_close(&ours), 0);
    assert_int_equal(glob(sandbox_path(client_backend(path, 0), "commit-*"), 0, NULL, &found), 0);
    const char *link = strrchr(found.gl_pathv[found.gl_pathc - 1], '/') + 1;

    for (int arrived = 0; arrived <= 1; arrived++) {
        sandbox_flip(client_backend(path, 0), link, 100);
        for (unsigned i = 1; i < N; i++) {
            const char *there = sandbox_path(client_backend(path, i), link);
            const char *away = sandbox_path(client_backend(path, i), "away");
            assert_int_equal(arrived ? rename(away, there) : rename(there, away), 0);
        }
        if (!arrived)
            client_open(&theirs, other_path);
    }
    globfree(&found);
    assert_false(client_has(&theirs, "first"));
    assert_int_equal(store(&theirs, "second"), -EROFS);
    reopen(&theirs, other_path);
    assert_true(client_has(&theirs, "first"));
    assert_int_equal(client_close(&theirs), 0);
}

struct racer {
    struct client *client;
    unsigned delay, stored;
};

static void race(void *context, size_t index)
{
    struct racer *racer = (struct racer *)context + index;

    usleep(racer->delay);
    while (racer->stored < RACE_FILES &&
           store(racer->client, (char[]){(char)('a' + index), (char)('0' + racer->stored), 0}) == 0)
        racer->stored++;
    client_close(racer->client);
}

/* Both start from the same commit, so at most one may ever hear that its data is safe. */
static void test_races(void **unused)
{
    unsigned wins[2] = {0};

    make_volume(CODE_MSR);
    for (unsigned seed = 1; seed <= RACES || !wins[0] || !wins[1]; seed++) {
        assert_true(seed < 10 * RACES);
        dice_seed(seed);
        struct racer racers[2] = {{&ours, dice_below(8000)}, {&theirs, dice_below(8000)}};
        client_open(&ours, path);
        client_open(&theirs, other_path);
        jitter = seed << 16;
        thread_each(2, 2, race, racers);
        jitter = 0;
        assert_false(racers[0].stored && racers[1].stored);

        client_open(&ours, path);
        for (unsigned i = 0; i < 2 * RACE_FILES; i++) {
            const char name[] = {(char)('a' + i % 2), (char)('0' + i / 2), 0};
            assert_true(i / 2 >= racers[i % 2].stored || client_has(&ours, name));
            tree_remove(ours.volume, TREE_ROOT, name, false);
        }
        assert_int_equal(client_close(&ours), 0);
        wins[racers[1].stored > 0] += racers[0].stored || racers[1].stored;
    }
}

static void test_commit_below_quorum_succeeds_later(void **unused)
{
    make_volume(CODE_MSR);
    client_open(&ours, path);
    assert_int_equal(store(&ours, "first"), 0);
    refuse(0x07, 0);
    assert_int_equal(store(&ours, "second"), -EIO);
    assert_non_null(strstr(ours.why.text, "too few backends"));
    assert_int_equal(client_put(&ours, "third"), -EROFS);
    assert_true(client_has(&ours, "second"));

    refuse(0x03, 0);
    assert_int_equal(store(&ours, "third"), 0);
    refuse(0x07, 0);
    assert_int_equal(client_put(&ours, "fourth"), 0);
    client_unplug(path, 0x1c);
    assert_int_equal(volume_sync(ours.volume, NULL), -EIO);
    refuse(0, 0);
    client_plug(path, 0x1c);
    assert_int_equal(volume_sync(ours.volume, NULL), 0);

    reopen(&ours, path);
    assert_true(client_has(&ours, "second") && client_has(&ours, "third"));
    assert_true(client_has(&ours, "fourth"));
    assert_int_equal(client_close(&ours), 0);
}

/* The remains of a commit that was never acknowledged are no rival, and never come back. */
static void test_unfinished_commit_returns(void **unused)
{
    make_volume(CODE_RS);
    client_open(&ours, path);
    assert_int_equal(store(&ours, "first"), 0); /* shows the ballot, as a crash's claim would */
    assert_int_equal(client_put(&ours, "lost"), 0);
    assert_int_equal(client_close(&ours), 0);
    remove_newest_links(0x1e);

    struct findings *findings = mem_zeroed(1, sizeof *findings);
    client_unplug(path, 0x01);
    client_open(&theirs, other_path);
    assert_int_equal(client_put(&theirs, "kept"), 0);
    client_plug(path, 0x01);
    assert_int_equal(upkeep_check(theirs.volume, false, NULL, findings, NULL), 0);
    findings_clear(findings);
    free(findings);
    reopen(&theirs, other_path);
    assert_true(client_has(&theirs, "kept"));
    assert_false(client_has(&theirs, "lost"));
    assert_int_equal(client_close(&theirs), 0);
}

/* Each file gets a large attribute, which lives in the catalog. */
static void set_values(char fill)
{
    char *value = memset(mem_aligned(VALUE_SIZE), fill, VALUE_SIZE);
    const struct xattr xattr = {"user.value", value, VALUE_SIZE};

    for (unsigned i = 0; i < VALUE_COUNT; i++) {
        const struct tree_seed seed = {S_IFREG | 0644, .xattrs = &xattr, .xattr_count = 1};
        struct stat status;
        char name[16];
        snprintf(name, sizeof name, "%c%u", fill, i);
        assert_int_equal(tree_make(ours.volume, TREE_ROOT, name, &seed, &status), 0);
    }
    free(value);
}

static unsigned count_values(char fill)
{
    char *value = mem_aligned(VALUE_SIZE);
    unsigned count = 0;

    for (unsigned i = 0; i < VALUE_COUNT; i++) {
        struct stat status;
        char name[16];
        snprintf(name, sizeof name, "%c%u", fill, i);
        count +=
            tree_lookup(ours.volume, TREE_ROOT, name, &status) == 0 &&
            xattr_get(ours.volume, status.st_ino, "user.value", value, VALUE_SIZE) == VALUE_SIZE &&
            value[0] == fill && value[VALUE_SIZE - 1] == fill;
    }
    free(value);
    return count;
}

static void test_commits_of_several_links(void **unused)
{
    uint64_t freed = 0;

    make_volume(CODE_MBR);
    client_open(&ours, path);
    set_values('a');
    assert_int_equal(upkeep_compact(ours.volume, NULL, &freed, NULL), 0);
    assert_int_equal(count_files(0, "commit-*"), 2);
    reopen(&ours, path);
    assert_int_equal(count_values('a'), VALUE_COUNT);

    refuse(0x07, 2); /* the small commit that comes first, and one link */
    assert_int_equal(upkeep_compact(ours.volume, NULL, &freed, NULL), -EIO);
    assert_int_equal(count_files(N - 1, "commit-*"), 3);
    refuse(0, 0);
    set_values('b');
    reopen(&ours, path);
    assert_int_equal(count_values('a') + count_values('b'), 2 * VALUE_COUNT);
    assert_int_equal(client_close(&ours), 0);
}

/* As if the power had failed between the links of a snapshot. */
static void test_half_a_commit_is_passed_over(void **unused)
{
    uint64_t freed = 0;

    make_volume(CODE_MSR);
    client_open(&ours, path);
    set_values('a');
    assert_int_equal(volume_sync(ours.volume, NULL), 0);
    keeping_links = true;
    refuse(nodeset_all(N), 2); /* the small commit that comes first, and one link */
    assert_int_equal(upkeep_compact(ours.volume, NULL, &freed, NULL), -EIO);
    client_close(&ours);
    keeping_links = false;
    refuse(0, 0);

    client_open(&ours, path);
    assert_int_equal(count_values('a'), VALUE_COUNT);
    assert_int_equal(store(&ours, "later"), 0);
    reopen(&ours, path);
    assert_true(client_has(&ours, "later"));
    assert_int_equal(client_close(&ours), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_second_writer_is_refused),
        cmocka_unit_test(test_overtaken_writer_stops),
        cmocka_unit_test(test_commit_in_flight_is_not_overwritten),
        cmocka_unit_test(test_rivals_with_one_backend_in_common),
        cmocka_unit_test(test_races),
        cmocka_unit_test(test_commit_below_quorum_succeeds_later),
        cmocka_unit_test(test_unfinished_commit_returns),
        cmocka_unit_test(test_commits_of_several_links),
        cmocka_unit_test(test_half_a_commit_is_passed_over),
    };

    setenv("CMOCKA_TEST_ABORT", "1", 1); /* a failure leaves a volume's threads running */
    root = sandbox_new();
    path = mem_format("%s/ours", root);
    other_path = mem_format("%s/theirs", root);
    int failures = cmocka_run_group_tests(tests, NULL, NULL);
    free(path);
    free(other_path);
    sandbox_free(root);
    return failures;
}
