#include "tests/support/script.h"

#include "fs/mount/readahead.h"
#include "tests/support/baton.h"
#include "tests/support/dice.h"
#include "util/mem.h"

#include <assert.h>
#include <fcntl.h>
#include <sys/param.h>

enum {
    PAGE = 4096,
    KERNEL_WINDOW = 128 << 10, /* what Linux reads around a page fault */
    OVERWRITE_MAX = 4000,
    TOUCHES_MAX = 6
};

struct open_file {
    const struct script *script;
    const struct twins *twins;
    struct readahead ahead;
    uint64_t ino, size;
};

static void read_at(struct open_file *file, uint64_t offset, size_t size)
{
    if (offset >= file->script->hurried)
        baton_sleep(file->script->pause);
    readahead_read(&file->ahead, offset, size);
    twins_read(file->twins, file->ino, offset, MIN(size, file->size - offset));
}

static void read_range(struct open_file *file, uint64_t from, uint64_t to)
{
    static const size_t sizes[] = {16 << 10, 100000, KERNEL_WINDOW, TWINS_READ_MAX};
    const size_t size = sizes[dice_below(COUNT_OF(sizes))];

    for (uint64_t offset = from; offset < to; offset += size)
        read_at(file, offset, size);
}

static void read_both_ends(struct open_file *file)
{
    const uint64_t ends[] = {0, file->size - 1};
    const size_t first = dice_below(2);

    read_at(file, ends[first], 1);
    read_at(file, ends[!first], 1);
}

static void use(struct open_file *file, enum access access)
{
    const uint64_t place = dice_below(file->size);
    const size_t touches = 1 + dice_below(TOUCHES_MAX);

    switch (access) {
    case ACCESS_WHOLE:
        read_range(file, 0, file->size);
        break;
    case ACCESS_PART:
        read_range(file, place, place + 1 + dice_below(file->size - place));
        break;
    case ACCESS_BOTH_ENDS:
        read_both_ends(file);
        break;
    case ACCESS_SCATTERED:
        for (size_t i = 0; i < touches; i++) {
            const uint64_t offset = dice_below(file->size);
            read_at(file, offset, 1 + dice_below((size_t)1 << dice_below(21)));
        }
        break;
    case ACCESS_BACKWARDS:
        for (uint64_t back = 0; back <= MIN(place, touches * 4 * KERNEL_WINDOW); back += 8 * PAGE)
            read_at(file, place - back, 8 * PAGE);
        break;
    case ACCESS_MAPPED:
        for (size_t i = 0; i < touches; i++) {
            const uint64_t page = dice_below(file->size) / PAGE * PAGE;
            read_at(file, page - MIN(page, KERNEL_WINDOW / 2), KERNEL_WINDOW);
        }
        break;
    default:
        break;
    }
}

static void fetch(const struct script *script, unsigned first)
{
    const uint64_t *inos = script->twins->inos[script->set] + first;
    const int error = file_fetch(script->twins->volume, inos,
                                 1 + dice_below(script->twins->files - first), NULL, NULL);
    assert(!error || error == -EFBIG);
}

static void overwrite(const struct open_file *file)
{
    const uint64_t offset = dice_below(file->size);

    twins_write(file->twins, file->ino, offset,
                1 + dice_below(MIN(file->size - offset, OVERWRITE_MAX)));
    const int error = volume_sync(file->twins->volume, NULL);
    assert(!error);
}

/* The pauses fall on both sides of the gathering, the window, and the life of an idle hint. */
static void hesitate(void)
{
    static const int64_t pauses[] = {0, 0, 0, 0, 2, 20, 100, 1100};
    baton_sleep(pauses[dice_below(COUNT_OF(pauses))]);
}

void script_run(void *argument)
{
    const struct script *script = argument;
    const struct twins *twins = script->twins;

    dice_seed(script->seed);
    for (unsigned step = 0; step < script->steps; step++) {
        const enum access access = script->first + dice_below(script->last - script->first + 1);
        const unsigned index = dice_below(twins->files);
        struct open_file file = {script, twins, .ino = twins->inos[script->set][index],
                                 .size = twins->sizes[index]};

        if (access == ACCESS_FETCH) {
            fetch(script, index);
            continue;
        }
        const int mode = access == ACCESS_OVERWRITE ? O_WRONLY : O_RDONLY;
        readahead_open(&file.ahead, twins->volume, file.ino, file.size,
                       dice_below(2) ? O_RDWR : mode);
        hesitate();
        if (access == ACCESS_OVERWRITE)
            overwrite(&file);
        use(&file, access);
        readahead_close(&file.ahead);
        hesitate();
    }
}
