/* The part of file.h that asks for records before they are read. */
#include "fs/volume/files/file.h"
#include "fs/volume/log/held.h"
#include "fs/volume/read/reader.h"

enum {
    IDLE_LIFE = 1000
};

static bool is_at_hand(struct volume *volume, uint64_t ino, uint64_t offset)
{
    return !want_trim(volume, &(struct want){.ino = ino, .from = offset, .to = offset + 1});
}

static void take_request(struct volume *volume, const struct file_prefetch *request)
{
    const struct held *held = held_find(volume, request->ino);
    const bool opening = request->kind == PREFETCH_OPEN;
    const bool idle = request->kind == PREFETCH_IDLE || (opening && held && held->served);
    const int64_t now = clock_now();
    struct prefetch prefetch = {.due = now + (opening ? volume->options.window : 0),
                                .expiry = CLOCK_NEVER};

    if (idle)
        prefetch = (struct prefetch){.due = CLOCK_NEVER, .expiry = now + IDLE_LIFE};
    prefetch.want = (struct want){.ino = request->ino,
                                  .from = request->offset,
                                  .to = request->offset + request->length,
                                  .window = request->kind == PREFETCH_AHEAD ||
                                            request->kind == PREFETCH_RESUME};
    const bool hit = reader_prefetch(volume, prefetch);
    if (opening && !idle && (!hit || want_bytes(volume, &prefetch.want)))
        reader_note_open(volume, hit);
}

void file_prefetch(struct volume *volume, const struct file_prefetch *request)
{
    core_lock(volume);
    if (request->kind != PREFETCH_RESUME || !is_at_hand(volume, request->ino, request->offset))
        take_request(volume, request);
    core_unlock(volume);
}

uint64_t file_stride(struct volume *volume, unsigned step)
{
    core_lock(volume);
    const uint64_t bytes = reader_stride(volume, step);
    core_unlock(volume);
    return bytes;
}

void file_count_stream(struct volume *volume, int change)
{
    core_lock(volume);
    reader_count_streams(volume, change);
    core_unlock(volume);
}

void file_count_read(struct volume *volume, uint64_t bytes)
{
    core_lock(volume);
    reader_note_close(volume, bytes);
    core_unlock(volume);
}
