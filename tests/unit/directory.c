/* The directory backend's file operations, and the paths and listings that they use. */
/* wraps: fsync renameat */
#include "backend/directory.h"
#include "backend/listing.h"
#include "tests/support/dice.h"
#include "tests/support/sandbox.h"
#include "tests/support/unit.h"
#include "util/path.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static char *root;
static struct driver *driver;
static struct blob *reply;
static struct listing listing;
static int sync_error;
static bool rename_cannot_replace;

int __real_fsync(int fd);
int __real_renameat(int from_directory, const char *from, int to_directory, const char *to);

int __wrap_fsync(int fd)
{
    errno = sync_error;
    return sync_error ? -1 : __real_fsync(fd);
}

int __wrap_renameat(int from_directory, const char *from, int to_directory, const char *to)
{
    if (!rename_cannot_replace || faccessat(to_directory, to, F_OK, 0) != 0)
        return __real_renameat(from_directory, from, to_directory, to);
    errno = EPERM;
    return -1;
}

static int set_up(void **state)
{
    root = sandbox_new();
    driver = directory_new(root, false, 1);
    sync_error = 0;
    rename_cannot_replace = false;
    return 0;
}

static int tear_down(void **state)
{
    driver->ops->close(driver);
    sandbox_free(root);
    listing_clear(&listing);
    blob_drop(reply);
    reply = NULL;
    return 0;
}

/* Takes over the body. */
static int call(struct driver *on, struct request request)
{
    struct errmsg why = {""};
    blob_drop(reply);
    reply = NULL;
    int error = on->ops->finish(on, &request, &reply, &why);
    assert_int_equal(error != 0, why.text[0] != '\0');
    blob_drop(request.body);
    return error;
}

static int ask(enum op op, const char *name, const char *body)
{
    return call(driver, request_for(op, name, body ? blob_copy(body, strlen(body) + 1) : NULL));
}

static void list(struct driver *on, unsigned flags)
{
    listing_clear(&listing);
    assert_int_equal(call(on, (struct request){OP_LIST, flags}), 0);
    assert_int_equal(listing_decode(reply, &listing), 0);
}

static void files_are_put_read_replaced_and_removed(void **state)
{
    assert_int_equal(ask(OP_PUT, "commit-2", "first"), 0);
    assert_int_equal(reply->size, LISTING_BRIEF_SIZE);
    assert_int_equal(ask(OP_PUT, "commit-2", "second"), 0);
    rename_cannot_replace = true;
    assert_int_equal(ask(OP_PUT, "commit-2", "3rd"), 0);
    assert_int_equal(ask(OP_GET, "commit-2", NULL), 0);
    assert_int_equal(reply->size, 4);
    assert_string_equal((char *)reply->bytes, "3rd");

    assert_int_equal(ask(OP_PUT, "claim-1", NULL), 0);
    assert_int_equal(ask(OP_DIGEST, "claim-1", NULL), 0);
    assert_memory_equal(reply->bytes, "\xe3\xb0\xc4\x42\x98\xfc\x1c\x14", 8);
    list(driver, 0);
    assert_int_equal(listing.count, 2);
    assert_int_equal(listing_find(&listing, "commit-2")->size, 4);
    assert_null(listing_find(&listing, "commit-3"));

    static const char names[] = "commit-2\0commit-404\0claim-1";
    assert_int_equal(call(driver, request_for(OP_REMOVE, "", blob_copy(names, sizeof names))), 0);
    assert_int_equal(ask(OP_GET, "commit-2", NULL), -ENOENT);
    list(driver, 0);
    assert_true(listing_is_empty(&listing));
}

static void sizes_are_limited(void **state)
{
    struct blob *file = blob_new(FILE_SIZE_MAX + 1);
    struct request get = request_for(OP_GET, "segment-1", NULL);

    dice_fill(file->bytes, file->size);
    assert_int_equal(call(driver, request_for(OP_PUT, get.name, blob_hold(file))), -EINVAL);
    file->size--;
    assert_int_equal(call(driver, request_for(OP_PUT, get.name, blob_hold(file))), 0);
    assert_int_equal(call(driver, get), 0);
    assert_true(reply->size == file->size && memcmp(reply->bytes, file->bytes, file->size) == 0);
    get.reply_size--;
    assert_int_equal(call(driver, get), -EBADMSG);
    blob_drop(file);
}

static void a_failed_sync_leaves_nothing(void **state)
{
    sync_error = EDQUOT;
    assert_int_equal(ask(OP_PUT, "commit-1", "lost"), -ENOSPC);
    list(driver, 0);
    assert_int_equal(listing.count, 0);
}

static void only_our_own_files_are_touched(void **state)
{
    static const char *const names[] = {
        "notes", "", "commit-", "commit-A", "commit-1/../notes", "../commit-1"};
    sandbox_write(root, "notes", "mine", 4);
    for (size_t i = 0; i < sizeof names / sizeof *names; i++) {
        assert_int_equal(ask(OP_GET, names[i], NULL), -EINVAL);
        assert_int_equal(ask(OP_DIGEST, names[i], NULL), -EINVAL);
        assert_int_equal(ask(OP_PUT, names[i], "x"), -EINVAL);
        assert_int_equal(ask(OP_REMOVE, "", names[i]), -EINVAL);
    }
    assert_int_equal(call(driver, request_for(OP_REMOVE, "", blob_copy("commit-1", 8))), -EINVAL);
    assert_int_equal(ask(99, "", NULL), -ENOSYS);

    assert_int_equal(symlink("notes", sandbox_path(root, "commit-1")), 0);
    assert_int_equal(mkfifo(sandbox_path(root, "commit-2"), 0600), 0);
    assert_int_equal(mkdir(sandbox_path(root, "lost+found"), 0700), 0);
    assert_int_equal(ask(OP_GET, "commit-1", NULL), -ELOOP);
    assert_int_equal(ask(OP_GET, "commit-2", NULL), -EBADMSG);
    list(driver, 0);
    assert_int_equal(listing.count, 0);
    assert_int_equal(listing.strangers, 3);
    assert_false(listing_is_empty(&listing));
}

static void nothing_is_written_without_the_anchor(void **state)
{
    const struct request put = {OP_PUT, .name = "commit-1", .anchor = "header-1"};
    assert_int_equal(call(driver, put), -ENXIO);
    assert_false(sandbox_has(root, "commit-1"));
    assert_int_equal(ask(OP_PUT, "header-1", "h"), 0);
    assert_int_equal(call(driver, put), 0);
    assert_int_equal(call(driver, (struct request){OP_LIST, .anchor = ".."}), -EINVAL);
}

static void only_create_makes_a_directory(void **state)
{
    struct driver *deep = directory_new(sandbox_path(root, "a/b"), false, 1);
    assert_int_equal(call(deep, request_for(OP_PUT, "commit-1", NULL)), -ENODEV);
    assert_int_equal(call(deep, (struct request){OP_CREATE, .anchor = "header-1"}), -ENODEV);
    assert_false(sandbox_has(root, "a"));
    assert_int_equal(call(deep, (struct request){OP_CREATE}), 0);
    assert_int_equal(call(deep, request_for(OP_PUT, "commit-1", NULL)), 0);
    assert_true(sandbox_has(root, "a/b/commit-1"));
    deep->ops->close(deep);
}

static void a_lock_lasts_until_the_backend_is_closed(void **state)
{
    struct driver *other = directory_new(root, false, 1);
    list(other, LIST_BRIEF | LIST_LOCK_SHARED);
    list(driver, LIST_BRIEF | LIST_LOCK_SHARED);
    assert_false(listing.locked_by_other);
    list(driver, LIST_BRIEF | LIST_LOCK_EXCLUSIVE);
    assert_true(listing.locked_by_other);
    other->ops->close(other);
    list(driver, LIST_BRIEF | LIST_LOCK_EXCLUSIVE);
    assert_false(listing.locked_by_other);
}

static void reading_leaves_access_times_alone(void **state)
{
    const struct timespec long_ago[2] = {{1000}, {2000}};
    const char *paths[] = {root, sandbox_path(root, "commit-1")};

    sandbox_write(root, "commit-1", "x", 1);
    for (size_t i = 0; i < 2; i++)
        assert_int_equal(utimensat(AT_FDCWD, paths[i], long_ago, 0), 0);
    assert_int_equal(ask(OP_GET, "commit-1", NULL), 0);
    list(driver, 0);
    for (size_t i = 0; i < 2; i++) {
        struct stat status;
        assert_int_equal(stat(paths[i], &status), 0);
        assert_int_equal(status.st_atime, 1000);
    }
}

static void assert_path(char *(*convert)(const char *), const char *given, const char *expected)
{
    char *path = convert(sandbox_path(root, given));
    assert_string_equal(path, sandbox_path(root, expected));
    free(path);
}

static void paths_are_tidied(void **state)
{
    assert_int_equal(mkdir(sandbox_path(root, "a"), 0700), 0);
    assert_int_equal(mkdir(sandbox_path(root, "a/b"), 0700), 0);
    assert_int_equal(symlink("a/b", sandbox_path(root, "link")), 0);
    assert_path(path_resolve, "./link//new/", "a/b/new");
    assert_path(path_resolve, "new/../link/..", "a");
    assert_path(path_absolute, "./link//new/", "link/new");
    assert_path(path_absolute, "link/../c", "a/c");
    assert_true(path_within("/a/b", "/a") && path_within("/a", "/a") && path_within("/a", "/"));
    assert_false(path_within("/ab", "/a") || path_within("/", "/a"));
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(files_are_put_read_replaced_and_removed),
        TEST(sizes_are_limited),
        TEST(a_failed_sync_leaves_nothing),
        TEST(only_our_own_files_are_touched),
        TEST(nothing_is_written_without_the_anchor),
        TEST(only_create_makes_a_directory),
        TEST(a_lock_lasts_until_the_backend_is_closed),
        TEST(reading_leaves_access_times_alone),
        TEST(paths_are_tidied),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
