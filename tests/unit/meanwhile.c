/* What changes while an operation is under way: a backend returns, or something goes. */
/* wraps: history_load_head inode_rows_delete needs_load */
#include "fs/volume/commit/commit.h"
#include "fs/volume/commit/full_disk.h"
#include "fs/volume/files/file.h"
#include "fs/volume/files/tree.h"
#include "fs/volume/history/inventory.h"
#include "fs/volume/read/need.h"
#include "fs/volume/upkeep/upkeep.h"
#include "tests/support/client.h"
#include "tests/support/sandbox.h"
#include "tests/support/unit.h"
#include "util/mem.h"

#include <fcntl.h>
#include <glob.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    N = 5,
    LATE = N - 1,
    DOOMED = 100, /* inodes */
    BYSTANDER = 200,
    MIB = 1 << 20,
};

static char *root, *path;
static struct client client;
static uint64_t unlinked, deleted;

struct catalog *__real_history_load_head(struct volume *volume);
void __real_inode_rows_delete(struct catalog *catalog, uint64_t ino);

/* As if the list had moved, and its memory gone to another use. */
struct catalog *__wrap_history_load_head(struct volume *volume)
{
    unlinked = BYSTANDER;
    return __real_history_load_head(volume);
}

void __wrap_inode_rows_delete(struct catalog *catalog, uint64_t ino)
{
    deleted = ino;
    __real_inode_rows_delete(catalog, ino);
}

static void make_volume(void)
{
    sandbox_empty(root);
    client_create(path, &(struct scheme_wish){CODE_RS, .n = N, .k = 2});
    client_open(&client, path);
    assert_int_equal(client_put(&client, "kept"), 0);
    assert_int_equal(client_close(&client), 0);
}

static void spoil_newest_commit(unsigned backend)
{
    glob_t found;

    assert_int_equal(glob(sandbox_path(client_backend(path, backend), "commit-*"), 0, NULL, &found),
                     0);
    const int fd = open(found.gl_pathv[found.gl_pathc - 1], O_WRONLY);
    assert_int_equal(pwrite(fd, "rotten", 6, 100), 6);
    close(fd);
    globfree(&found);
}

static bool bring_back(void *context, const char *stage, uint64_t done, uint64_t total)
{
    bool *back = context;

    if (!*back && strcmp(stage, "checking") == 0) {
        *back = true;
        client_plug(path, nodeset_of(LATE));
        core_lock(client.volume);
        inventory_look_for_absent(client.volume, true);
        core_unlock(client.volume);
    }
    return true;
}

static void test_a_backend_that_returns_during_upkeep_is_checked(void **unused)
{
    struct findings *findings = mem_zeroed(1, sizeof *findings);

    for (int repairs = 0; repairs < 2; repairs++) {
        bool back = false;
        const struct progress progress = {bring_back, &back};

        make_volume();
        spoil_newest_commit(LATE);
        client_unplug(path, nodeset_of(LATE));
        client_open(&client, path);
        assert_int_equal(
            repairs ? upkeep_repair(client.volume, &(struct repair){0}, &progress, findings, NULL)
                    : upkeep_check(client.volume, false, &progress, findings, NULL),
            0);
        assert_true(back);
        assert_int_equal(findings->status.state, VOLUME_DEGRADED);
        assert_int_equal(findings->status.backends[LATE].state, BACKEND_DAMAGED);
        findings_clear(findings);
        assert_int_equal(client_close(&client), 0);
    }
    free(findings);
}

static void test_a_full_disk_deletes_only_what_it_was_told_to(void **unused)
{
    make_volume();
    client_open(&client, path);
    unlinked = DOOMED;
    core_lock(client.volume);
    commit_take_turn(client.volume);
    full_disk_escape(client.volume, &unlinked, 1, UINT64_MAX);
    commit_give_turn(client.volume);
    core_unlock(client.volume);
    assert_int_equal(unlinked, BYSTANDER);
    assert_int_equal(deleted, DOOMED);
    assert_int_equal(client_close(&client), 0);
}

static void remove_header(unsigned backend)
{
    glob_t found;

    assert_int_equal(glob(sandbox_path(client_backend(path, backend), "header-*"), 0, NULL, &found),
                     0);
    assert_int_equal(unlink(found.gl_pathv[0]), 0);
    globfree(&found);
}

/* All five have the data, but it would go with the two that still have the key. */
static void test_fsync_does_not_count_backends_without_a_header(void **unused)
{
    struct findings *findings = mem_zeroed(1, sizeof *findings);

    make_volume();
    client_open(&client, path);
    assert_int_equal(client_put(&client, "new"), 0);
    core_lock(client.volume);
    assert_int_equal(core_leave(client.volume, commit_now(client.volume, 0, NULL)), 0);
    for (unsigned i = 0; i < 3; i++)
        remove_header(i);
    assert_int_equal(upkeep_check(client.volume, false, NULL, findings, NULL), 0);
    findings_clear(findings);
    assert_int_equal(volume_sync(client.volume, NULL), -EIO);

    assert_int_equal(upkeep_repair(client.volume, &(struct repair){0}, NULL, findings, NULL), 0);
    findings_clear(findings);
    free(findings);
    assert_int_equal(volume_sync(client.volume, NULL), 0);
    assert_true(client_has(&client, "new"));
    assert_int_equal(client_close(&client), 0);
}

int __real_needs_load(struct volume *volume, struct needs *needs);

static bool evicting;
static size_t only_on_disk;

/* As if a round had pushed one of a read's records out of the disk cache. */
int __wrap_needs_load(struct volume *volume, struct needs *needs)
{
    if (evicting) {
        evicting = false;
        return -EAGAIN;
    }
    only_on_disk = 0;
    for (size_t i = 0; i < needs->count; i++)
        only_on_disk += !needs->all[i].record;
    return __real_needs_load(volume, needs);
}

/* Or the next round could push those out in turn, for ever. */
static void test_a_read_that_starts_over_has_its_records_in_memory(void **unused)
{
    struct file_data data;
    struct volume_options options = VOLUME_OPTIONS_DEFAULT;
    void *bytes = mem_zeroed(1, MIB);
    struct stat status;

    make_volume();
    client_open(&client, path);
    assert_int_equal(client_write(&client, "large", 0, bytes, MIB), 0);
    assert_int_equal(client_close(&client), 0);
    free(bytes);

    options.cache_dir = root;
    options.disk_cache = (uint64_t)16 * MIB;
    client_open_as(&client, path, &options);
    assert_int_equal(tree_lookup(client.volume, TREE_ROOT, "large", &status), 0);
    evicting = true;
    assert_int_equal(file_read(client.volume, status.st_ino, 0, MIB, &data), 0);
    file_data_clear(&data);
    assert_false(evicting);
    assert_int_equal(only_on_disk, 0);
    assert_int_equal(client_close(&client), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_a_backend_that_returns_during_upkeep_is_checked),
        cmocka_unit_test(test_a_full_disk_deletes_only_what_it_was_told_to),
        cmocka_unit_test(test_fsync_does_not_count_backends_without_a_header),
        cmocka_unit_test(test_a_read_that_starts_over_has_its_records_in_memory),
    };

    setenv("CMOCKA_TEST_ABORT", "1", 1); /* a failure leaves a volume's threads running */
    root = sandbox_new();
    path = mem_format("%s/volume", root);
    const int failures = cmocka_run_group_tests(tests, NULL, NULL);
    free(path);
    sandbox_free(root);
    return failures;
}
