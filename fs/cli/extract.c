#include "fs/cli/extract.h"

#include "fs/mount/readahead.h"
#include "fs/volume/files/damage.h"
#include "util/mem.h"

#include <fcntl.h>
#include <stdlib.h>
#include <sys/param.h>
#include <unistd.h>

enum {
    FIRST_READ = 4096 /* bytes of a large file, enough to cause a round */
};

/*
 * Returns the index after the last file that fits in `budget` bytes, which is `first` if none does.
 */
static size_t gather(const struct extraction *extraction, size_t first, uint64_t budget,
                     uint64_t *inos, size_t *count)
{
    size_t end = first;

    for (*count = 0; end < extraction->entries->count; end++) {
        const struct stat *status = &extraction->entries->all[end].status;
        if (!S_ISREG(status->st_mode) || !status->st_blocks)
            continue;
        const uint64_t bytes = MIN((uint64_t)status->st_size, (uint64_t)status->st_blocks * 512);
        if (bytes > budget)
            break;
        budget -= bytes;
        if (!damage_is_known(extraction->volume, status->st_ino))
            inos[(*count)++] = status->st_ino;
    }
    return end;
}

/* A fetch stops at damage, so it is repeated for as long as it finds more files to leave out. */
static void fetch_from(struct extraction *extraction, size_t first)
{
    uint64_t *inos = mem_zeroed(extraction->entries->count - first, sizeof *inos);
    uint64_t budget = file_fetch_capacity(extraction->volume) / 4 * 3;
    size_t tried = SIZE_MAX;

    for (int error = -EAGAIN; error;) {
        size_t count;
        extraction->fetched = gather(extraction, first, budget, inos, &count);
        if (!count || (count == tried && error != -EFBIG))
            break;
        tried = count;
        error = file_fetch(extraction->volume, inos, count, NULL, NULL);
        if (error == -EFBIG) /* they lie in more records than their sizes suggest */
            budget /= 2;
    }
    free(inos);
}

static int pass_data(struct file_data *data, extract_sink *sink, void *context)
{
    int error = 0;

    for (size_t i = 0; !error && i < data->count; i++)
        error = sink(context, data->parts[i].iov_base, data->parts[i].iov_len);
    file_data_clear(data);
    return error;
}

/* A round scans every record, so any one shows up the damage in the rest of a large file. */
static void start_large(struct volume *volume, const struct stat *status)
{
    const int64_t offset = file_seek(volume, status->st_ino, 0, SEEK_DATA);
    struct file_data data;

    if (offset >= 0 && file_read(volume, status->st_ino, (uint64_t)offset, FIRST_READ, &data) == 0)
        file_data_clear(&data);
}

bool extract_prepare(struct extraction *extraction, size_t index)
{
    const struct stat *status = &extraction->entries->all[index].status;

    if (index >= extraction->fetched)
        fetch_from(extraction, index);
    if (index >= extraction->fetched && !damage_is_known(extraction->volume, status->st_ino))
        start_large(extraction->volume, status);
    return !damage_is_known(extraction->volume, status->st_ino);
}

int extract_zeros(uint64_t size, extract_sink *sink, void *context)
{
    static char zeros[FILE_IO_MAX]; /* never written */
    int error = 0;

    for (; !error && size; size -= MIN(size, sizeof zeros))
        error = sink(context, zeros, MIN(size, sizeof zeros));
    return error;
}

/*
 * What is known to be lost is not read, since even a read that must fail waits for its turn. One
 * that does fail has usually brought a loss to light, and is tried again up to there.
 */
static int pass_range(struct volume *volume, uint64_t ino, uint64_t from, uint64_t to,
                      extract_sink *sink, void *context)
{
    uint64_t failed = UINT64_MAX; /* the length of the last read at `from` */
    int error = 0;

    while (!error && from < to) {
        const struct damage_run run = damage_run_at(volume, ino, from, to);
        struct file_data data;

        if (run.lost || run.length >= failed) {
            error = sink(context, NULL, MIN(run.length, failed));
            from += MIN(run.length, failed);
            failed = UINT64_MAX;
        } else if (file_read(volume, ino, from, run.length, &data) == 0) {
            error = pass_data(&data, sink, context);
            from += run.length;
            failed = UINT64_MAX;
        } else {
            failed = run.length;
        }
    }
    return error;
}

int extract_file(const struct extraction *extraction, size_t index, extract_sink *sink,
                 void *context)
{
    struct volume *volume = extraction->volume;
    const struct stat *status = &extraction->entries->all[index].status;
    const uint64_t size = (uint64_t)status->st_size;
    const bool streaming = index >= extraction->fetched;
    struct readahead ahead;
    int error = 0;

    readahead_open(&ahead, volume, status->st_ino, streaming ? size : 0, O_RDONLY);
    for (uint64_t offset = 0; !error && offset < size;) {
        const int64_t next = file_seek(volume, status->st_ino, offset, SEEK_DATA);
        const uint64_t hole = (next < 0 ? size : (uint64_t)next) - offset;
        const uint64_t length = hole ? hole : MIN(size - offset, FILE_IO_MAX);

        if (streaming && !hole)
            readahead_read(&ahead, offset, length);
        if (hole)
            error = extract_zeros(hole, sink, context);
        else
            error = pass_range(volume, status->st_ino, offset, offset + length, sink, context);
        offset += length;
    }
    readahead_close(&ahead);
    return error;
}
