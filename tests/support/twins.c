#include "tests/support/twins.h"

#include "fs/volume/files/file.h"
#include "fs/volume/files/tree.h"
#include "fs/volume/log/extent.h"
#include "fs/volume/store/segment.h"
#include "tests/support/client.h"
#include "tests/support/dice.h"
#include "tests/support/sandbox.h"
#include "tests/support/unit.h"

#include <assert.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <unistd.h>

enum {
    PERIOD = 1000003,
    SEAM_SPACING = 65 /* records */
};

/* Every file repeats this, from a place of its own. */
static uint8_t pattern[PERIOD + TWINS_READ_MAX];

static const uint8_t *contents(uint64_t ino, uint64_t offset)
{
    return pattern + (ino * 7919 + offset) % PERIOD;
}

void twins_read(const struct twins *twins, uint64_t ino, uint64_t offset, size_t size)
{
    const uint8_t *expected = contents(ino, offset);
    struct file_data data;
    const int error = file_read(twins->volume, ino, offset, size, &data);

    assert(!error && data.size == size);
    for (size_t i = 0; i < data.count; expected += data.parts[i++].iov_len)
        assert(memcmp(data.parts[i].iov_base, expected, data.parts[i].iov_len) == 0);
    file_data_clear(&data);
}

void twins_write(const struct twins *twins, uint64_t ino, uint64_t offset, size_t size)
{
    for (size_t done = 0; done < size; done += TWINS_READ_MAX) {
        const int error =
            file_write(twins->volume, ino, offset + done, contents(ino, offset + done),
                       MIN(size - done, TWINS_READ_MAX));
        assert(!error);
    }
    file_settle(twins->volume, ino);
}

static const char *name_of(uint64_t number)
{
    static char name[24];
    snprintf(name, sizeof name, "%llu", (unsigned long long)number);
    return name;
}

static uint64_t make_file(const struct twins *twins, const char *name)
{
    struct stat status;
    assert_int_equal(
        tree_make(twins->volume, TREE_ROOT, name, &(struct tree_seed){.mode = S_IFREG}, &status),
        0);
    return status.st_ino;
}

/* Nothing in the open segment has been overwritten, so it ends where its live bytes do. */
static uint64_t end_of_log(const struct twins *twins)
{
    core_lock(twins->volume);
    const size_t count = segments_count(twins->volume);
    const struct segment *last = count ? segments_all(twins->volume)[count - 1] : NULL;
    const uint64_t used = last && last->state == SEGMENT_OPEN ? last->live : 0;
    core_unlock(twins->volume);
    return used;
}

/* Writes at least `least` bytes of no interest, up to byte `start` of a record. */
static void pad(const struct twins *twins, uint64_t least, size_t start)
{
    static unsigned count;
    const uint64_t ino = make_file(twins, name_of(1000 + count++));

    twins_write(twins, ino, 0, least);
    const uint64_t used = end_of_log(twins) % twins->payload;
    twins_write(twins, ino, least, (start + twins->payload - used) % twins->payload);
}

static void write_file(const struct twins *twins, unsigned set, unsigned file)
{
    const uint64_t ino = twins->inos[set][file];
    const uint64_t size = twins->sizes[file];
    uint64_t done = 0;

    for (unsigned left = set == TWINS_SETS - 1 && file == 0 ? twins->cuts : 0; left; left--) {
        const uint64_t piece = 1 + dice_below((size - done) / (left + 1));
        twins_write(twins, ino, done, piece);
        done += piece;
        pad(twins, (2 + dice_below(8)) * twins->payload, dice_below(twins->payload));
    }
    for (uint64_t piece = 300000 + dice_below(size);
         twins->seams && set == 1 && file == 0 && piece < size - done;
         piece = (SEAM_SPACING + dice_below(9)) * twins->payload + dice_below(twins->payload)) {
        twins_write(twins, ino, done, piece);
        done += piece;
        assert_int_equal(volume_sync(twins->volume, NULL), 0);
    }
    twins_write(twins, ino, done, size - done);
}

static void open_volume(struct twins *twins, const struct volume_options *options)
{
    const struct passphrase passphrase = {CLIENT_PASSPHRASE, strlen(CLIENT_PASSPHRASE)};

    witness_start((struct conduct){0});
    assert_int_equal(folder_open(twins->path, &twins->folder, NULL), 0);
    assert_int_equal(folder_lock(twins->folder, NULL), 0);
    assert_int_equal(volume_open(twins->folder, options, passphrase, &twins->volume, NULL), 0);
}

void twins_create(struct twins *twins)
{
    dice_fill(pattern, PERIOD);
    for (size_t i = PERIOD; i < sizeof pattern; i++)
        pattern[i] = pattern[i - PERIOD];
    twins->home = sandbox_new();
    twins->path = mem_string(sandbox_path(twins->home, "volume"));
    witness_start((struct conduct){0});
    client_create(twins->path, &twins->code);
    open_volume(twins, &VOLUME_OPTIONS_DEFAULT);
    twins->scheme = twins->volume->scheme;
    twins->payload = twins->volume->payload;

    for (unsigned set = 0; set < TWINS_SETS; set++) {
        for (unsigned i = 0; i < twins->files; i++) {
            const unsigned file =
                (i + set) % twins->files; /* so that inode numbers differ in order */
            twins->inos[set][file] = make_file(twins, name_of(set * TWINS_FILES_MAX + file));
            if (set > 0)
                pad(twins, (i ? 0 : twins->apart) + dice_below(8 * twins->payload),
                    set == 1 ? twins->payload - 1 : dice_below(twins->payload));
            write_file(twins, set, file);
        }
    }
    pad(twins, 2 * twins->payload + twins->apart, 0);
    free(twins_close(twins));
}

void twins_remove(struct twins *twins)
{
    free(twins->path);
    sandbox_free(twins->home);
}

void twins_open(struct twins *twins, const struct volume_options *options, struct conduct conduct)
{
    struct stat status;

    open_volume(twins, options);
    for (unsigned set = 0; set < TWINS_SETS; set++) {
        for (unsigned file = 0; file < twins->files; file++)
            assert_int_equal(tree_lookup(twins->volume, TREE_ROOT,
                                         name_of(set * TWINS_FILES_MAX + file), &status),
                             0);
    }
    witness_start(conduct);
}

char *twins_close(struct twins *twins)
{
    char *report = witness_report();
    assert_int_equal(volume_close(twins->volume, NULL), 0);
    folder_close(twins->folder);
    return report;
}

/* A backend's files are never changed in place, so links are enough for them. */
static void copy_volume(const struct twins *twins, const char *from, const char *to)
{
    char *command =
        mem_format("cd '%s' && from=%s to=%s && rm -rf $to && cp -al $from $to && "
                   "find $from -maxdepth 1 -type f -exec cp --remove-destination -t $to {} +",
                   twins->home, from, to);
    assert_int_equal(system(command), 0);
    free(command);
}

void twins_save(struct twins *twins)
{
    copy_volume(twins, "volume", "saved");
}

void twins_restore(struct twins *twins)
{
    copy_volume(twins, "saved", "volume");
}

void twins_shorten(struct twins *twins, uint64_t size)
{
    struct stat status;

    twins->sizes[0] = size;
    twins_open(twins, &VOLUME_OPTIONS_DEFAULT, (struct conduct){0});
    for (unsigned set = 0; set < TWINS_SETS; set++)
        assert_int_equal(tree_change(twins->volume, twins->inos[set][0],
                                     &(struct tree_change){CHANGE_SIZE, .size = size}, &status),
                         0);
    free(twins_close(twins));
}

static void alter_share(const struct twins *twins, const struct share *share, uint32_t record,
                        uint8_t error, bool forged)
{
    char name[NAME_SIZE];

    share_name(share->segment, name);
    const int fd =
        open(sandbox_path(client_backend(twins->path, share->node), name), O_RDWR | O_CLOEXEC);
    uint8_t *file = mmap(NULL, share_file_size(share), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    assert_true(file != MAP_FAILED);
    /* Each at a place of its own, or two errors would cancel in one round of 256. */
    for (size_t column = 0; column < twins->scheme.code.alpha; column++)
        file[record * share->stride + column * (twins->scheme.symbol + 1) + record % 1024 * 4] ^=
            error;
    if (forged)
        share_set_checksum(share, file, record);
    munmap(file, share_file_size(share));
    close(fd);
}

void twins_alter(struct twins *twins, unsigned set, uint64_t offset,
                 const uint8_t errors[NODES_MAX], bool forged)
{
    open_volume(twins, &VOLUME_OPTIONS_DEFAULT);
    core_lock(twins->volume);
    const struct extents list = extent_list(twins->volume, twins->inos[set][0], offset, offset + 1);
    const struct segment *segment = segments_find(twins->volume, list.all->segment);
    for (unsigned node = 0; node < twins->scheme.code.n; node++) {
        const struct share share = segment_share(twins->volume, segment, node);
        if (errors[node])
            alter_share(twins, &share, (uint32_t)(list.all->position / twins->payload),
                        errors[node], forged);
    }
    core_unlock(twins->volume);
    free(list.all);
    free(twins_close(twins));
}
