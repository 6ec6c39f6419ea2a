/*
 * What the backends of a whole volume see when files are read: every request, taken at the driver
 * interface. Also proof that these checks notice a broken mask.
 */
/* wraps: directory_new mask_draw */
#include "backend/directory.h"
#include "backend/task.h"
#include "fs/mount/readahead.h"
#include "fs/volume/files/tree.h"
#include "fs/volume/setup.h"
#include "fs/volume/volume.h"
#include "tests/support/dice.h"
#include "tests/support/sandbox.h"
#include "tests/support/uniform.h"
#include "tests/support/unit.h"
#include "util/mem.h"

#include <fcntl.h>
#include <glob.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    N = 10,
    FILES = 48,
    SMALL_MAX = 256 << 10,
    MEDIUM = 1 << 20,
    MEDIUM_FILES = 3,
    TRANSCRIPT_SIZE = 4096,
    WEIGHTS_SIZE = 1 << 16
};

static const struct passphrase passphrase = {"x", 1};
static enum {
    SOUND,
    ZEROED,
    REUSED
} masks;

/* By backend. Each is written by that backend's thread alone. */
static struct {
    char transcript[TRANSCRIPT_SIZE];
    uint8_t weights[WEIGHTS_SIZE];
    size_t weights_size;
} seen[N];

void __real_mask_draw(uint8_t *bytes, size_t size);
struct driver *__real_directory_new(const char *path, bool confined, unsigned threads);

void __wrap_mask_draw(uint8_t *bytes, size_t size)
{
    __real_mask_draw(bytes, size);
    if (masks == ZEROED)
        memset(bytes, 0, size);
    if (masks == REUSED) {
        dice_seed(1);
        dice_fill(bytes, size);
    }
}

/* While it is not 0, backend 4 spoils one scan and refuses the next, and counts them here. */
static atomic_uint dodges;

static int dodge(struct blob **reply)
{
    assert_true(dodges < 50);
    if (dodges++ % 2) {
        dice_fill((*reply)->bytes, (*reply)->size);
        return 0;
    }
    blob_drop(*reply);
    *reply = NULL;
    return -ENOENT;
}

struct spy {
    struct driver driver, *inner;
    unsigned index;
};

static int spy_finish(struct driver *driver, const struct request *request, struct blob **reply,
                      struct errmsg *why)
{
    const struct spy *spy = (struct spy *)driver;
    char *transcript = seen[spy->index].transcript;
    struct task task = {0};
    int error = spy->inner->ops->finish(spy->inner, request, reply, why);

    if (request->op == OP_SCAN && spy->index == 4 && dodges)
        error = dodge(reply);
    if (request->op == OP_SCAN && task_decode(request, &task) == 0) {
        size_t *used = &seen[spy->index].weights_size;
        if (*used + task_weights_size(&task) <= WEIGHTS_SIZE) {
            memcpy(seen[spy->index].weights + *used, task.weights, task_weights_size(&task));
            *used += task_weights_size(&task);
        }
        task_clear(&task);
    }
    snprintf(transcript + strlen(transcript), TRANSCRIPT_SIZE - strlen(transcript),
             "%s%s %ux%u in %zu out %zu; ",
             request->op == OP_PUT || request->op == OP_REMOVE ? "WRITE"
             : request->op == OP_SCAN                          ? "SCAN"
             : request->op == OP_GET                           ? "GET"
                                                               : "OTHER",
             request->name, task.lanes, task.rows, request->body ? request->body->size : 0,
             error ? 0 : (*reply)->size);
    return error;
}

static void spy_close(struct driver *driver)
{
    struct spy *spy = (struct spy *)driver;
    spy->inner->ops->close(spy->inner);
    free(spy);
}

struct driver *__wrap_directory_new(const char *path, bool confined, unsigned threads)
{
    static const struct driver_ops ops = {.finish = spy_finish, .close = spy_close};
    struct spy *spy = mem_zeroed(1, sizeof *spy);

    spy->driver.ops = &ops;
    spy->inner = __real_directory_new(path, confined, threads);
    spy->index = (unsigned)(path[strlen(path) - 1] - '0');
    return &spy->driver;
}

static char *home;
static struct folder *folder;
static size_t sizes[FILES + MEDIUM_FILES];

static struct volume *open_cold(void)
{
    struct volume_options options = VOLUME_OPTIONS_DEFAULT;
    struct volume *volume = NULL;

    options.window = 60000; /* so that a slow machine cannot split a batch */
    assert_int_equal(volume_open(folder, &options, passphrase, &volume, NULL), 0);
    for (unsigned i = 0; i < N; i++)
        seen[i].transcript[0] = '\0';
    return volume;
}

static uint8_t *contents_of(unsigned file)
{
    uint8_t *bytes = mem_aligned(sizes[file]);
    dice_seed(file);
    dice_fill(bytes, sizes[file]);
    return bytes;
}

static const char *name_of(unsigned file)
{
    static char name[16];
    snprintf(name, sizeof name, "%u", file);
    return name;
}

/* Small files of all sizes, in several segments, so that they straddle records in every way. */
static int fill_volume(void **state)
{
    struct scheme scheme;

    home = sandbox_new();
    assert_int_equal(scheme_choose(&scheme, &(struct scheme_wish){0}, NULL), 0);
    assert_int_equal(setup_create(&(struct setup){home, NULL, 0, VOLUME_OPTIONS_DEFAULT}, &scheme,
                                  1, passphrase, NULL),
                     0);
    assert_int_equal(folder_open(home, &folder, NULL), 0);
    assert_int_equal(folder_lock(folder, NULL), 0);

    struct volume *volume = open_cold();
    for (unsigned file = 0; file < COUNT_OF(sizes); file++) {
        struct stat status;
        dice_seed(file);
        sizes[file] = file >= FILES   ? MEDIUM
                      : file % 3 == 0 ? SMALL_MAX
                      : file == 1     ? 1
                                      : 1 + dice_below(SMALL_MAX);
        uint8_t *bytes = contents_of(file);
        assert_int_equal(tree_make(volume, TREE_ROOT, name_of(file),
                                   &(struct tree_seed){.mode = S_IFREG}, &status),
                         0);
        assert_int_equal(file_write(volume, status.st_ino, 0, bytes, sizes[file]), 0);
        file_settle(volume, status.st_ino);
        free(bytes);
        if (file % 17 == 16)
            assert_int_equal(volume_sync(volume, NULL), 0);
    }
    return volume_close(volume, NULL);
}

static int remove_volume(void **state)
{
    folder_close(folder);
    sandbox_free(home);
    return 0;
}

static void read_whole(struct volume *volume, struct readahead *ahead, unsigned file)
{
    uint8_t *expected = contents_of(file);
    size_t offset = 0;

    while (offset < sizes[file]) {
        struct file_data data;
        readahead_read(ahead, offset, 1 << 16);
        assert_int_equal(file_read(volume, ahead->ino, offset, 1 << 16, &data), 0);
        assert_true(data.size > 0);
        for (size_t i = 0; i < data.count; offset += data.parts[i++].iov_len)
            assert_true(memcmp(data.parts[i].iov_base, expected + offset, data.parts[i].iov_len) ==
                        0);
        file_data_clear(&data);
    }
    free(expected);
}

/* Opens the files together on a cold volume and reads them. Returns all that the backends saw. */
static char *observe(const unsigned *files, size_t count)
{
    struct volume *volume = open_cold();
    struct readahead aheads[FILES];

    for (size_t i = 0; i < count; i++) {
        struct stat status;
        assert_int_equal(tree_lookup(volume, TREE_ROOT, name_of(files[i]), &status), 0);
        readahead_open(&aheads[i], volume, status.st_ino, (uint64_t)status.st_size, O_RDONLY);
    }
    for (size_t i = 0; i < count; i++) {
        read_whole(volume, &aheads[i], files[i]);
        readahead_close(&aheads[i]);
    }
    assert_int_equal(volume_close(volume, NULL), 0);

    char *all = mem_zeroed(N, TRANSCRIPT_SIZE + 1);
    for (unsigned i = 0; i < N; i++)
        stpcpy(stpcpy(all + strlen(all), seen[i].transcript), "\n");
    assert_null(strstr(all, "WRITE"));
    return all;
}

static void assert_looks_like(const char *expected, const unsigned *files, size_t count)
{
    char *actual = observe(files, count);
    assert_string_equal(actual, expected);
    free(actual);
}

static size_t occurrences(const char *text, const char *word)
{
    size_t count = 0;
    for (; (text = strstr(text, word)); text++)
        count++;
    return count;
}

static void any_one_or_two_small_files_look_alike(void **state)
{
    char *first = observe((const unsigned[]){0}, 1);

    assert_int_equal(occurrences(first, "SCAN"), N);
    assert_int_equal(occurrences(first, ";"), N);
    for (unsigned file = 1; file < FILES; file++)
        assert_looks_like(first, &file, 1);
    /* Neighbours, and files far enough apart to fall in the same lanes. */
    for (unsigned other = 1; other < FILES; other += 2)
        assert_looks_like(first, (const unsigned[]){0, other}, 2);
    free(first);
}

static void a_batch_does_not_show_whether_its_files_are_neighbours(void **state)
{
    char *together = observe((const unsigned[]){1, 2, 3, 4}, 4);
    char *alone = observe((const unsigned[]){1}, 1);

    assert_looks_like(together, (const unsigned[]){0, 15, 30, 45}, 4);
    assert_string_not_equal(together, alone);
    free(alone);
    free(together);
}

static void larger_files_of_one_size_look_alike(void **state)
{
    char *first = observe((const unsigned[]){FILES}, 1);
    for (unsigned file = FILES + 1; file < COUNT_OF(sizes); file++)
        assert_looks_like(first, &file, 1);
    free(first);
}

/* Every file is tried, so the damage is in a wanted record, in a filler, and in neither. */
static void damage_does_not_show_who_cares(void **state)
{
    glob_t found;
    assert_int_equal(glob(sandbox_path(home, "backends/2/segment-*"), 0, NULL, &found), 0);
    const char *name = found.gl_pathv[0] + strlen(home) + 1;
    char *expected = NULL;

    sandbox_flip(home, name, 100000);
    /* Now and then a mask has zeros for the damaged symbol, and the round goes through. */
    for (unsigned file = 0, lucky = 0; file < FILES; file++) {
        char *actual = observe(&file, 1);
        if (!strstr(actual, "GET"))
            assert_true(++lucky <= 2);
        else if (expected)
            assert_string_equal(actual, expected);
        else
            expected = mem_string(actual);
        free(actual);
    }
    sandbox_flip(home, name, 100000);
    assert_int_equal(occurrences(expected, "SCAN"), 2 * N);
    free(expected);
    globfree(&found);
}

static void a_node_that_dodges_is_left_out_whatever_is_wanted(void **state)
{
    dodges = 1;
    char *first = observe((const unsigned[]){0}, 1);
    assert_true(dodges > 3);
    dodges = 1;
    assert_looks_like(first, (const unsigned[]){FILES - 1}, 1);
    dodges = 0;
    free(first);
}

static void move_backends(unsigned first, const char *from, const char *to)
{
    for (unsigned i = first; i < N; i++) {
        char *old = mem_format("%s/%s/%u", home, from, i);
        char *new = mem_format("%s/%s/%u", home, to, i);
        assert_int_equal(rename(old, new), 0);
        free(new);
        free(old);
    }
}

static void fewer_backends_tell_no_more(void **state)
{
    for (unsigned left = 3; left <= 7; left += 2) {
        move_backends(left, "backends", ".");
        char *first = observe((const unsigned[]){0}, 1);
        assert_non_null(strstr(first, left == 3 ? "GET" : "SCAN"));
        for (unsigned file = 1; file < FILES; file += 11)
            assert_looks_like(first, &file, 1);
        free(first);
        move_backends(left, ".", "backends");
    }
}

/* How many backends find their queries uniform, and the first half unrelated to the second. */
static void assert_masks(int kind, unsigned uniform, unsigned fresh)
{
    masks = kind;
    for (unsigned i = 0; i < N; i++)
        seen[i].weights_size = 0;
    for (unsigned file = 0; file < FILES; file++)
        free(observe(&file, 1));
    masks = SOUND;

    for (unsigned i = 0; i < N; i++) {
        const size_t half = seen[i].weights_size / 2;
        assert_true(half >= UNIFORM_BYTES_MIN);
        uniform -= uniform_bytes(seen[i].weights, 2 * half);
        fresh -= uniform_jointly(seen[i].weights, seen[i].weights + half, half);
    }
    assert_int_equal(uniform, 0);
    assert_int_equal(fresh, 0);
}

static void queries_are_uniform_and_fresh(void **state)
{
    assert_masks(SOUND, N, N);
}

static void a_zeroed_or_reused_mask_is_noticed(void **state)
{
    assert_masks(ZEROED, 0, 0);
    assert_masks(REUSED, 0, 0);
}

static void an_overwrite_reads_nothing(void **state)
{
    struct volume *volume = open_cold();
    struct stat status;

    assert_int_equal(tree_lookup(volume, TREE_ROOT, name_of(0), &status), 0);
    assert_int_equal(file_write(volume, status.st_ino, 1001, "new", 3), 0);
    assert_int_equal(tree_change(volume, status.st_ino,
                                 &(struct tree_change){CHANGE_SIZE, .size = 5003}, &status),
                     0);
    assert_int_equal(volume_close(volume, NULL), 0);
    for (unsigned i = 0; i < N; i++) {
        assert_non_null(strstr(seen[i].transcript, "WRITEsegment"));
        assert_null(strstr(seen[i].transcript, "SCAN"));
        assert_null(strstr(seen[i].transcript, "GET"));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_one_or_two_small_files_look_alike),
        cmocka_unit_test(a_batch_does_not_show_whether_its_files_are_neighbours),
        cmocka_unit_test(larger_files_of_one_size_look_alike),
        cmocka_unit_test(damage_does_not_show_who_cares),
        cmocka_unit_test(a_node_that_dodges_is_left_out_whatever_is_wanted),
        cmocka_unit_test(fewer_backends_tell_no_more),
        cmocka_unit_test(queries_are_uniform_and_fresh),
        cmocka_unit_test(a_zeroed_or_reused_mask_is_noticed),
        cmocka_unit_test(an_overwrite_reads_nothing),
    };
    return cmocka_run_group_tests(tests, fill_volume, remove_volume);
}
