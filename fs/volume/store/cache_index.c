#include "fs/volume/store/cache_index.h"

#include "fs/volume/store/cache.h"
#include "util/bytes.h"

enum {
    INDEX_VERSION = 1,
    FIXED_SIZE = 8 + SEGMENT_ID_SIZE + 4 + 4 + SALT_SIZE + 4 + 4,
    GRANT_SIZE = 16
};

#define SAME_FILES UINT32_MAX /* in place of a count: those of the entry before */

struct writing {
    uint8_t *at; /* NULL while it is only measured */
    size_t size;
    const struct blob *files; /* of the entry before */
};

static void write_entry(const struct cache_note *note, void *context)
{
    struct writing *writing = context;
    const bool same = note->files && note->files == writing->files;
    const size_t files = note->files && !same ? note->files->size / sizeof(uint64_t) : 0;
    uint8_t **at = &writing->at;

    writing->files = note->files;
    writing->size += FIXED_SIZE + files * sizeof(uint64_t) + note->grant_count * GRANT_SIZE;
    if (!*at)
        return;
    put_number(at, note->segment->number, 8);
    put_bytes(at, note->segment->id, SEGMENT_ID_SIZE);
    put_number(at, note->record, 4);
    put_number(at, note->spilled.place, 4);
    put_bytes(at, note->spilled.salt, SALT_SIZE);
    put_number(at, same ? SAME_FILES : files, 4);
    for (size_t i = 0; i < files; i++)
        put_number(at, ((const uint64_t *)note->files->bytes)[i], 8);
    put_number(at, note->grant_count, 4);
    for (size_t i = 0; i < note->grant_count; i++) {
        put_number(at, note->grants[i].from, 8);
        put_number(at, note->grants[i].to, 8);
    }
}

struct blob *cache_index_make(const struct volume *volume)
{
    struct writing writing = {.size = 1};

    cache_each_lasting(volume, write_entry, &writing);
    struct blob *index = blob_new(writing.size);
    index->bytes[0] = INDEX_VERSION;
    cache_each_lasting(volume, write_entry, &(struct writing){.at = index->bytes + 1});
    return index;
}

static void read_files(struct reader *reader, struct blob **files)
{
    const uint32_t count = take_small(reader, 4);

    if (count == SAME_FILES)
        return;
    blobs_drop(files, 1);
    reader->overrun |= count > reader->left / sizeof(uint64_t);
    if (!count || reader->overrun)
        return;
    *files = blob_new(count * sizeof(uint64_t));
    for (size_t i = 0; i < count; i++)
        ((uint64_t *)(*files)->bytes)[i] = take_number(reader, 8);
}

static void read_entry(struct volume *volume, struct reader *reader, struct spill *spill,
                       size_t capacity, struct blob **files)
{
    struct segment *segment = segments_find(volume, take_number(reader, 8));
    const uint8_t *id = take_span(reader, SEGMENT_ID_SIZE);
    const uint32_t record = take_small(reader, 4);
    struct arrival arrival = {.spilled = {spill, take_small(reader, 4)}};

    take_bytes(reader, arrival.spilled.salt, SALT_SIZE);
    read_files(reader, files);
    const uint32_t grants = take_small(reader, 4);
    reader->overrun |= grants > reader->left / GRANT_SIZE;

    const bool valid = !reader->overrun && segment && record < segment->records &&
                       memcmp(id, segment->id, SEGMENT_ID_SIZE) == 0 &&
                       arrival.spilled.place < capacity &&
                       spill_take_at(spill, arrival.spilled.place);
    if (valid)
        cache_receive(volume, segment, record, &arrival, *files);
    for (uint32_t i = 0; !reader->overrun && i < grants; i++) {
        const uint64_t from = take_number(reader, 8);
        const uint64_t to = take_number(reader, 8);
        if (valid && from < to)
            cache_grant(segment, record, (struct cache_range){from, to});
    }
}

void cache_index_restore(struct volume *volume, const struct blob *index, struct spill *spill,
                         size_t capacity)
{
    struct reader reader = {index->bytes, index->size, false};
    struct blob *files = NULL;

    if (take_small(&reader, 1) != INDEX_VERSION)
        return;
    while (reader.left && !reader.overrun)
        read_entry(volume, &reader, spill, capacity, &files);
    blob_drop(files);
}
