/* The part of file.h that asks for records before they are read. */
#include "fs/volume/files/file.h"
#include "fs/volume/log/held.h"
#include "fs/volume/read/reader.h"

enum {
    IDLE_WISH_LIFE = 1000
};

static bool is_at_hand(struct volume *volume, uint64_t ino, uint64_t offset)
{
    return !want_trim(volume, &(struct want){.ino = ino, .from = offset, .to = offset + 1});
}

static void take_hint(struct volume *volume, const struct file_hint *hint)
{
    const struct held *held = held_find(volume, hint->ino);
    const bool opening = hint->kind == HINT_OPEN;
    const bool idle = hint->kind == HINT_IDLE || (opening && held && held->served);
    const int64_t now = clock_now();
    struct wish wish = {.due = now + (opening ? volume->options.window : 0), .expiry = CLOCK_NEVER};

    if (idle)
        wish = (struct wish){.due = CLOCK_NEVER, .expiry = now + IDLE_WISH_LIFE};
    wish.want = (struct want){.ino = hint->ino,
                              .from = hint->offset,
                              .to = hint->offset + hint->length,
                              .window = hint->kind == HINT_AHEAD || hint->kind == HINT_RESUME};
    const bool hit = fetcher_wish(volume, wish);
    if (opening && !idle && (!hit || want_bytes(volume, &wish.want)))
        fetcher_note_open(volume, hit);
}

void file_hint(struct volume *volume, const struct file_hint *hint)
{
    state_lock(volume);
    if (hint->kind != HINT_RESUME || !is_at_hand(volume, hint->ino, hint->offset))
        take_hint(volume, hint);
    state_unlock(volume);
}

uint64_t file_stride(struct volume *volume, unsigned step)
{
    state_lock(volume);
    const uint64_t bytes = fetcher_stride(volume, step);
    state_unlock(volume);
    return bytes;
}

void file_count_stream(struct volume *volume, int change)
{
    state_lock(volume);
    fetcher_count_streams(volume, change);
    state_unlock(volume);
}
