/* The tables on a bad day. Whatever happens, no column is used twice and no wrong byte is returned.
 */
/* wraps: hint_file_read hint_file_binding io_write_at fsync fdatasync renameat unlinkat */
#include "fs/volume/files/tree.h"
#include "fs/volume/hints/hint_file.h"
#include "fs/volume/upkeep/status.h"
#include "fs/volume/upkeep/upkeep.h"
#include "tests/support/client.h"
#include "tests/support/dice.h"
#include "tests/support/sandbox.h"
#include "tests/support/spent.h"
#include "tests/support/unit.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    FILES = 24,
    FILE_SIZE = 20000,
    GAP_SIZE = 50000,
    HINTS = 2300 << 10, /* a table then serves 16 reads of a column */
    KILLED = 77
};

static char *home, *path, *cache;
static struct client client;
static struct status *status;

static atomic_int steps_left;       /* until the process dies; or 0 */
static atomic_int writes_left = -1; /* until the client's disk is full; or negative */
static bool unbound;                /* the control: any state fits any file */

int __real_hint_file_binding(const struct hint_file *file, bool sync, struct hint_binding *binding);
int __real_io_write_at(int fd, const void *bytes, size_t size, uint64_t offset);
int __real_renameat(int from, const char *old, int to, const char *new);
int __real_unlinkat(int folder, const char *name, int flags);

static void step(void)
{
    if (steps_left && atomic_fetch_sub(&steps_left, 1) == 1)
        _exit(KILLED);
}

int __wrap_hint_file_binding(const struct hint_file *file, bool sync, struct hint_binding *binding)
{
    const int error = __real_hint_file_binding(file, sync, binding);
    if (unbound)
        *binding = (struct hint_binding){0};
    return error;
}

int __wrap_io_write_at(int fd, const void *bytes, size_t size, uint64_t offset)
{
    step();
    if (writes_left == 0)
        return -ENOSPC;
    writes_left -= writes_left > 0;
    return __real_io_write_at(fd, bytes, size, offset);
}

int __wrap_fsync(int fd)
{
    return 0;
}

int __wrap_fdatasync(int fd)
{
    step();
    return 0;
}

int __wrap_renameat(int from, const char *old, int to, const char *new)
{
    step();
    return __real_renameat(from, old, to, new);
}

int __wrap_unlinkat(int folder, const char *name, int flags)
{
    step();
    return __real_unlinkat(folder, name, flags);
}

static const char *name_of(unsigned file)
{
    static char name[16];
    snprintf(name, sizeof name, "f%u", file);
    return name;
}

static void fill(uint8_t bytes[FILE_SIZE], unsigned file)
{
    for (size_t i = 0; i < FILE_SIZE; i++)
        bytes[i] = (uint8_t)(i * (2 * file + 3) + i / 251);
}

static void put_file(unsigned file)
{
    static uint8_t gap[GAP_SIZE];
    uint8_t bytes[FILE_SIZE];

    fill(bytes, file);
    assert_int_equal(client_write(&client, name_of(file), 0, bytes, sizeof bytes), 0);
    assert_int_equal(client_write(&client, name_of(1000 + file), 0, gap, sizeof gap), 0);
}

static void read_file(unsigned file)
{
    struct blob *found = client_read(&client, name_of(file));
    uint8_t bytes[FILE_SIZE];

    fill(bytes, file);
    if (!found || found->size != FILE_SIZE || memcmp(found->bytes, bytes, FILE_SIZE) != 0)
        abort();
    blob_drop(found);
}

static const struct status *look(void)
{
    status_get(client.volume, status);
    return status;
}

static void await_state(enum hint_state state)
{
    for (int tries = 0; look()->hints.state != state; tries++) {
        assert_true(tries < 20000);
        usleep(1000); /* a poll interval */
    }
}

/* The least cache, so that nearly every read misses. */
static void open_with(size_t hints)
{
    struct volume_options options = VOLUME_OPTIONS_DEFAULT;

    options.window = 0;
    options.cache = 1;
    options.hints = hints;
    options.cache_dir = cache;
    client_open_as(&client, path, &options);
}

static void open_ready(void)
{
    open_with(HINTS);
    await_state(HINTS_READY);
}

/* A whole mount. Returns the bytes that it has downloaded before its first read. */
static uint64_t visit(unsigned first, unsigned count)
{
    open_ready();
    const uint64_t built = status->hints.table_bytes;
    for (unsigned i = 0; i < count; i++)
        read_file((first + 5 * i) % FILES);
    assert_int_equal(look()->counters.rounds, 0);
    assert_int_equal(client_close(&client), 0);
    return built;
}

static bool was_built_anew(uint64_t downloaded)
{
    return downloaded >= (uint64_t)FILES * (FILE_SIZE + GAP_SIZE);
}

static void shell(const char *command)
{
    char *line = mem_format("cd '%s' && %s", home, command);
    assert_int_equal(system(line), 0);
    free(line);
}

/* In several segments, so that some can die. */
static int set_up(void **state)
{
    home = sandbox_new();
    path = mem_string(sandbox_path(home, "volume"));
    cache = mem_string(sandbox_path(home, "cache"));
    status = mem_zeroed(1, sizeof *status);
    unbound = false;
    shell("mkdir cache");
    spent_start();
    client_create(path, &(struct scheme_wish){CODE_RS, 5, 2});
    client_open(&client, path);
    for (unsigned file = 0; file < FILES; file++) {
        put_file(file);
        if (file % 6 == 5)
            assert_int_equal(volume_sync(client.volume, NULL), 0);
    }
    assert_int_equal(client_close(&client), 0);
    return 0;
}

static int tear_down(void **state)
{
    free(status);
    free(cache);
    free(path);
    sandbox_free(home);
    return 0;
}

static void tables_follow_each_other_across_mounts(void **state)
{
    assert_true(was_built_anew(visit(0, 1)));
    for (unsigned mount = 0; mount < 12; mount++)
        assert_false(was_built_anew(visit(mount, 3)));
    assert_true(spent_count() > 4 * 16);
    assert_int_equal(spent_twice(), 0);
}

/* A new file is written into the tables, and an old one dies. */
static void work(unsigned fresh)
{
    put_file(fresh);
    assert_int_equal(volume_sync(client.volume, NULL), 0);
    read_file(fresh % FILES);
    for (unsigned i = 0; i < 2; i++)
        tree_remove(client.volume, TREE_ROOT, name_of(1000 * i + fresh), false);
    assert_int_equal(volume_sync(client.volume, NULL), 0);
    read_file((fresh + 9) % FILES);
}

static void a_kill_at_any_step_costs_only_a_table(void **state)
{
    unsigned kills = 0;

    for (int last = 1;; last += 1 + last / 16) {
        int outcome = 0;
        visit(last, 1);
        fflush(NULL);
        const pid_t child = fork();
        if (!child) {
            steps_left = last;
            open_ready();
            read_file(last % FILES);
            work(100 + last);
            _exit(client_close(&client) != 0);
        }
        assert_int_equal(waitpid(child, &outcome, 0), child);
        assert_true(WIFEXITED(outcome));
        visit(last, 2); /* the same files, whose columns an old state would use again */
        if (WEXITSTATUS(outcome) != KILLED) {
            assert_int_equal(WEXITSTATUS(outcome), 0);
            break;
        }
        kills++;
    }
    assert_true(kills > 25);
    assert_int_equal(spent_twice(), 0);
}

static const char *const restorations[] = {
    "rm -r cache && cp -a copy cache",
    "mv cache/* old && cp -a copy/* cache && rm -r old",
    "cp -a copy/* cache",
    "cp -a copy/*/tables cache/*/",
    "cp -a copy/*/hints cache/*/",
};

static void an_old_copy_is_refused(void **state)
{
    for (size_t i = 0; i < COUNT_OF(restorations); i++) {
        visit(0, 1);
        shell("rm -rf copy && cp -a cache copy");
        assert_false(was_built_anew(visit(3, 2)));
        shell(restorations[i]);
        assert_true(was_built_anew(visit(3, 2)));
    }
    assert_int_equal(spent_twice(), 0);
}

static void without_the_binding_an_old_copy_would_leak(void **state)
{
    unbound = true;
    visit(0, 1);
    shell("cp -a cache copy");
    visit(3, 2);
    shell(restorations[0]);
    visit(3, 2);
    assert_true(spent_twice() > 0);
}

static void damage_costs_a_table_and_no_wrong_byte(void **state)
{
    static const char *const damages[] = {
        "dd if=/dev/urandom of=$(echo cache/*/hints) bs=32K seek=2 count=64 conv=notrunc "
        "status=none",
        "truncate -s 40K cache/*/hints",
    };

    for (size_t i = 0; i < COUNT_OF(damages); i++) {
        open_ready();
        read_file(0);
        shell(damages[i]);
        for (unsigned file = 1; file < FILES; file++)
            read_file(file);
        assert_true(look()->counters.rounds > 0);
        await_state(HINTS_READY);
        assert_int_equal(client_close(&client), 0);
        visit(0, 3);
    }
    shell("truncate -s -1 cache/*/tables");
    assert_true(was_built_anew(visit(0, 3)));
    assert_int_equal(spent_twice(), 0);
}

static void a_full_disk_turns_hints_off(void **state)
{
    for (int room = 0; room < 90; room += 1 + room / 2) {
        open_ready();
        writes_left = room;
        work(200 + room);
        for (unsigned file = 0; file < FILES; file++)
            read_file(file * 7 % FILES);
        if (writes_left == 0 && look()->hints.state == HINTS_OFF)
            assert_non_null(strstr(status->hints.detail.text, "No space"));
        else
            assert_true(room > 0);
        assert_int_equal(client_close(&client), 0);
        writes_left = -1;
        visit(room, 2);
    }
    assert_int_equal(spent_twice(), 0);
}

static void writes_deletions_and_compaction_keep_the_tables(void **state)
{
    uint64_t freed = 0;

    open_ready();
    work(50);
    put_file(60);
    for (unsigned file = 0; file < FILES; file += 2)
        assert_int_equal(tree_remove(client.volume, TREE_ROOT, name_of(1000 + file), false), 0);
    put_file(61);
    assert_int_equal(upkeep_compact(client.volume, NULL, &freed, NULL), 0);
    assert_true(freed > 0);
    await_state(HINTS_READY);
    assert_int_equal(client_close(&client), 0);

    open_with(HINTS);
    assert_int_equal(look()->hints.state, HINTS_READY);
    read_file(60);
    for (unsigned file = 0; file < FILES; file++)
        read_file(file * 7 % FILES);
    assert_int_equal(look()->counters.rounds, 0);
    assert_int_equal(client_close(&client), 0);
}

/* Additions are caught up with. A deletion needs bytes that are gone by then. */
static void a_mount_without_hints_in_between(void **state)
{
    visit(0, 1);
    open_with(0);
    put_file(70);
    assert_int_equal(client_close(&client), 0);
    open_ready();
    read_file(70);
    assert_false(was_built_anew(look()->hints.table_bytes));
    assert_int_equal(status->counters.rounds, 0);
    assert_int_equal(client_close(&client), 0);

    open_with(0);
    for (unsigned i = 0; i < 2; i++)
        assert_int_equal(tree_remove(client.volume, TREE_ROOT, name_of(1000 * i + 70), false), 0);
    assert_int_equal(client_close(&client), 0);
    assert_true(was_built_anew(visit(0, FILES)));
    assert_int_equal(spent_twice(), 0);
}

/* The first two backends are the ones that are asked. */
static void backends_that_lie_or_leave_cost_no_table(void **state)
{
    visit(0, 1);
    shell("for file in volume/backends/0/segment-*; do "
          "head -c $(stat -c %s $file) /dev/urandom >noise && cat noise >$file; done");
    open_ready();
    for (unsigned file = 0; file < FILES; file++) {
        if (file == FILES / 2)
            client_unplug(path, nodeset_of(1));
        read_file(file * 7 % FILES);
    }
    assert_int_equal(look()->counters.rounds, 0);
    assert_int_equal(status->backends[0].state, BACKEND_DAMAGED);
    assert_int_equal(client_close(&client), 0);
    assert_int_equal(spent_twice(), 0);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(tables_follow_each_other_across_mounts, set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_kill_at_any_step_costs_only_a_table, set_up, tear_down),
        cmocka_unit_test_setup_teardown(an_old_copy_is_refused, set_up, tear_down),
        cmocka_unit_test_setup_teardown(without_the_binding_an_old_copy_would_leak, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(damage_costs_a_table_and_no_wrong_byte, set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_full_disk_turns_hints_off, set_up, tear_down),
        cmocka_unit_test_setup_teardown(writes_deletions_and_compaction_keep_the_tables, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(a_mount_without_hints_in_between, set_up, tear_down),
        cmocka_unit_test_setup_teardown(backends_that_lie_or_leave_cost_no_table, set_up,
                                        tear_down),
    };

    if (argc > 1)
        cmocka_set_test_filter(argv[1]);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
