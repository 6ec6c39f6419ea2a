/*
 * Safety rule 8: neither a catalog at its limit nor a malformed one ends the process. The catalog
 * is made to look 256 times its size, unless SOAK is set, which takes some 8 GiB of memory.
 */
/* wraps: catalog_size catalog_snapshot fsync unlinkat */
#include "backend/request.h"
#include "fs/volume/catalog/catalog.h"
#include "fs/volume/files/tree.h"
#include "fs/volume/upkeep/upkeep.h"
#include "tests/support/client.h"
#include "tests/support/dice.h"
#include "tests/support/sandbox.h"
#include "tests/support/unit.h"
#include "util/mem.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    VALUE_SIZE = 60 << 10,
    VALUES_PER_FILE = 16,
    PAGE = 1024,
    SPOILINGS = 40,
};

static char *root, *path;
static struct client client;
static size_t magnification = 1;
static unsigned spoiling; /* the seed of the damage to the next snapshot, or 0 */

size_t __real_catalog_size(struct catalog *catalog);
uint8_t *__real_catalog_snapshot(struct catalog *catalog, size_t *size);
int __real_unlinkat(int directory, const char *name, int flags);

size_t __wrap_catalog_size(struct catalog *catalog)
{
    return __real_catalog_size(catalog) * magnification;
}

/* As bad memory would, before the seal goes on. Each page starts with what describes its cells. */
uint8_t *__wrap_catalog_snapshot(struct catalog *catalog, size_t *size)
{
    uint8_t *image = __real_catalog_snapshot(catalog, size);

    if (spoiling) {
        dice_seed(spoiling);
        dice_fill(image + dice_below(*size / PAGE) * PAGE + dice_below(8), 1 + dice_below(4));
    }
    return image;
}

int __wrap_unlinkat(int directory, const char *name, int flags)
{
    return spoiling && name_starts(name, NAME_COMMIT) ? 0 : __real_unlinkat(directory, name, flags);
}

int __wrap_fsync(int fd)
{
    return 0;
}

static void make_volume(void)
{
    sandbox_empty(root);
    client_create(path, &(struct scheme_wish){.n = 2, .k = 1});
    client_open(&client, path);
    assert_int_equal(client_put(&client, "kept"), 0);
    assert_int_equal(volume_sync(client.volume, NULL), 0);
}

static const char *name_of(unsigned number)
{
    static char name[32];
    snprintf(name, sizeof name, "user.%u", number);
    return name;
}

static int add_heavy_file(unsigned number)
{
    static const char value[VALUE_SIZE];
    struct stat status;

    int error = tree_make(client.volume, TREE_ROOT, name_of(number),
                          &(struct tree_seed){.mode = S_IFREG}, &status);
    if (error)
        return error;
    for (unsigned i = 0; !error && i < VALUES_PER_FILE; i++)
        error = xattr_set(client.volume, status.st_ino,
                          &(struct xattr){name_of(i), value, sizeof value}, 0);
    tree_forget(client.volume, status.st_ino, 1);
    return error ? error : volume_sync(client.volume, NULL);
}

static void a_full_catalog_refuses_more_and_can_be_emptied(void **state)
{
    struct status *status = mem_zeroed(1, sizeof *status);
    unsigned files = 0;
    int error;

    magnification = getenv("SOAK") ? 1 : 256;
    make_volume();
    while (!(error = add_heavy_file(files)))
        assert_true(++files * magnification < 2048);
    assert_int_equal(error, -ENOSPC);
    assert_true(files * magnification >= 1024);
    assert_int_equal(client_put(&client, "more"), -ENOSPC);
    status_get(client.volume, status);
    assert_int_equal(status->state, VOLUME_DEGRADED);
    assert_non_null(strstr(status->detail.text, "limit of 1536 MiB"));
    assert_int_equal(client_close(&client), 0);

    client_open(&client, path);
    assert_true(client_has(&client, "kept"));
    for (unsigned i = 0; i < 3; i++)
        assert_int_equal(tree_remove(client.volume, TREE_ROOT, name_of(i), false), 0);
    assert_int_equal(client_put(&client, "more"), 0);
    assert_int_equal(client_close(&client), 0);
    magnification = 1;
    free(status);
}

static void open_accepting_rollback(void)
{
    struct volume_options options = VOLUME_OPTIONS_DEFAULT;
    const struct passphrase passphrase = {CLIENT_PASSPHRASE, strlen(CLIENT_PASSPHRASE)};

    options.accept_rollback = true;
    assert_int_equal(folder_open(path, &client.folder, NULL), 0);
    assert_int_equal(folder_lock(client.folder, NULL), 0);
    assert_int_equal(volume_open(client.folder, &options, passphrase, &client.volume, NULL), 0);
}

/* Some of the damage falls where it does no harm. */
static void a_malformed_snapshot_gives_way_to_the_state_before(void **state)
{
    unsigned refusals = 0;
    uint64_t freed;

    for (unsigned seed = 1; seed <= SPOILINGS; seed++) {
        make_volume();
        spoiling = seed;
        assert_int_equal(upkeep_compact(client.volume, NULL, &freed, NULL), 0);
        assert_int_equal(client_close(&client), 0);
        spoiling = 0;

        const int error = client_open_with(&client, path, CLIENT_PASSPHRASE);
        if (error) {
            assert_int_equal(error, -ESTALE);
            assert_non_null(strstr(client.why.text, "makes no sense"));
            assert_non_null(strstr(client.why.text, "--accept-rollback"));
            open_accepting_rollback();
            assert_int_equal(client_close(&client), 0);
            client_open(&client, path);
            refusals++;
        }
        assert_true(client_has(&client, "kept"));
        assert_int_equal(client_close(&client), 0);
    }
    assert_true(refusals > SPOILINGS / 2);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_full_catalog_refuses_more_and_can_be_emptied),
        cmocka_unit_test(a_malformed_snapshot_gives_way_to_the_state_before),
    };

    setenv("CMOCKA_TEST_ABORT", "1", 1); /* a failure leaves a volume's threads running */
    root = sandbox_new();
    path = mem_format("%s/volume", root);
    const int failures = cmocka_run_group_tests(tests, NULL, NULL);
    free(path);
    sandbox_free(root);
    return failures;
}
