#include "fs/volume/hints/hint_file.h"

#include "codec/kernel.h"
#include "pir/hint_table.h"
#include "util/io.h"

#include <stdlib.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

/* The file has the token, a place for work that is only done to take the time, and the tables. */
enum {
    TOKEN_PLACE,
    IDLE_PLACE,
    FIRST_HINT,
    STRIPES = 64
};

struct hint_file {
    const struct volume *volume;
    int fd;
    uint32_t columns;
    struct hint_half halves[HINT_TABLES];
    struct key keys[HINT_TABLES];
    pthread_mutex_t stripes[STRIPES]; /* a column's guards its hint, and its entry in `written` */
};

struct hint_file *hint_file_new(const struct volume *volume, int fd, uint32_t columns)
{
    struct hint_file *file = mem_zeroed(1, sizeof *file);

    file->volume = volume;
    file->fd = fd;
    file->columns = columns;
    for (size_t i = 0; i < STRIPES; i++)
        pthread_mutex_init(&file->stripes[i], NULL);
    for (unsigned table = 0; table < HINT_TABLES; table++) {
        file->halves[table].written = mem_zeroed(columns, sizeof(bool));
        hint_file_set_half(file, table, NULL);
    }
    return file;
}

void hint_file_free(struct hint_file *file)
{
    if (!file)
        return;
    close(file->fd);
    for (size_t i = 0; i < STRIPES; i++)
        pthread_mutex_destroy(&file->stripes[i]);
    for (unsigned table = 0; table < HINT_TABLES; table++)
        free(file->halves[table].written);
    seal_wipe(file, sizeof *file);
    free(file);
}

static size_t hint_size(const struct hint_file *file)
{
    return scheme_record_size(&file->volume->scheme);
}

static uint64_t offset_of(const struct hint_file *file, unsigned table, uint32_t column)
{
    const uint64_t place =
        column == HINT_NOWHERE ? IDLE_PLACE : FIRST_HINT + (uint64_t)table * file->columns + column;
    return place * hint_size(file);
}

uint64_t hint_file_shortfall(const struct hint_file *file)
{
    struct statvfs space;
    struct stat status;

    if (fstat(file->fd, &status) != 0 || fstatvfs(file->fd, &space) != 0 || !space.f_blocks)
        return 0;
    const uint64_t possible = (uint64_t)status.st_blocks * 512 + space.f_bavail * space.f_frsize;
    const uint64_t needed = offset_of(file, HINT_TABLES, 0);
    return needed > possible ? needed - possible : 0;
}

const struct hint_half *hint_file_half(const struct hint_file *file, unsigned table)
{
    return &file->halves[table];
}

void hint_file_set_half(struct hint_file *file, unsigned table, const struct hint_half *half)
{
    struct hint_half *own = &file->halves[table];

    if (half) {
        memcpy(own->salt, half->salt, SALT_SIZE);
        memcpy(own->written, half->written, file->columns * sizeof(bool));
    } else {
        seal_random(own->salt, SALT_SIZE);
        memset(own->written, 0, file->columns * sizeof(bool));
    }
    seal_derive(&file->volume->keyring, "hints", own->salt, &file->keys[table]);
}

void hint_file_empty(struct hint_file *file)
{
    if (ftruncate(file->fd, 0) != 0)
        return; /* it only takes more room than it should */
}

void hint_xor(const struct volume *volume, uint8_t *into, const uint8_t *record)
{
    static const uint8_t one = 1;
    uint8_t *out[] = {into};

    kernel_run(
        &(struct kernel_job){scheme_record_size(&volume->scheme), 1, 1, &one, &record, out, true});
}

int hint_file_xor(struct hint_file *file, unsigned table, uint32_t column, const uint8_t *record)
{
    const bool idle = column == HINT_NOWHERE;
    const uint64_t offset = offset_of(file, table, column);
    struct blob *hint = blob_pool_take(file->volume->records);
    int error = 0;

    pthread_mutex_lock(&file->stripes[column % STRIPES]);
    if (idle || file->halves[table].written[column]) {
        error = io_read_at(file->fd, hint->bytes, hint->size, offset);
        hint_xor(file->volume, hint->bytes, record);
    } else {
        seal_stream(&file->keys[table], column, record, hint->size, hint->bytes);
        file->halves[table].written[column] = true;
    }
    if (idle) /* or the file would show which record that was */
        memset(hint->bytes, 0, hint->size);
    if (!error || idle)
        error = io_write_at(file->fd, hint->bytes, hint->size, offset);
    pthread_mutex_unlock(&file->stripes[column % STRIPES]);
    blob_drop(hint);
    return error;
}

int hint_file_read(const struct hint_file *file, unsigned table, uint32_t column, uint8_t *hint)
{
    if (!file->halves[table].written[column]) {
        memset(hint, 0, hint_size(file));
        return 0;
    }
    const int error = io_read_at(file->fd, hint, hint_size(file), offset_of(file, table, column));
    seal_stream(&file->keys[table], column, hint, hint_size(file), hint);
    return error;
}

int hint_file_rebind(struct hint_file *file)
{
    uint8_t token[SALT_SIZE];

    seal_random(token, sizeof token);
    const int error = io_write_at(file->fd, token, sizeof token, TOKEN_PLACE);
    return error || fdatasync(file->fd) == 0 ? error : -errno;
}

int hint_file_binding(const struct hint_file *file, bool sync, struct hint_binding *binding)
{
    struct stat status;

    if ((sync && fsync(file->fd) != 0) || fstat(file->fd, &status) != 0)
        return -errno;
    binding->inode = status.st_ino;
    binding->changed =
        (uint64_t)status.st_ctim.tv_sec * 1000000000 + (uint64_t)status.st_ctim.tv_nsec;
    return io_read_at(file->fd, binding->token, sizeof binding->token, TOKEN_PLACE);
}
