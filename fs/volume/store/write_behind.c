#include "fs/volume/store/write_behind.h"

#include "fs/volume/store/client_disk.h"

#include <stdlib.h>

enum {
    LOOK_INTERVAL = 250 /* it is not woken for a record, since idle ticks would wake nobody */
};

struct posted {
    uint64_t segment;
    uint32_t record;
};

struct write_behind {
    size_t count;
    struct posted *posted;
};

struct write_behind *write_behind_new(void)
{
    return mem_zeroed(1, sizeof(struct write_behind));
}

void write_behind_free(struct write_behind *behind)
{
    free(behind->posted);
    free(behind);
}

void write_behind_post(struct volume *volume, const struct segment *segment, uint32_t record)
{
    struct write_behind *behind = volume->behind;

    if (behind->count >= cache_capacity(volume))
        return;
    behind->posted = mem_grow(behind->posted, behind->count, sizeof *behind->posted);
    behind->posted[behind->count++] = (struct posted){segment->number, record};
}

/*
 * Waits, and does not hold the segment meanwhile: a sweep that spared it would show the backends
 * that it had just been read.
 */
static void write_record(struct volume *volume, struct segment *segment, uint32_t record)
{
    struct spill *spill = client_disk_choose(volume, 1, false);
    struct blob *plain = blob_hold(cache_peek(segment, record));
    const uint64_t number = segment->number;
    struct spill_label label = {.record = record};
    struct arrival arrival = {0};

    memcpy(label.segment, segment->id, sizeof label.segment);
    if (spill && plain && !cache_spilled(segment, record).spill &&
        client_disk_reserve(volume, spill, 1, &arrival.spilled)) {
        core_unlock(volume);
        const int error = spill_write(volume, &arrival.spilled, label, plain->bytes);
        core_lock(volume);
        segment = segments_find(volume, number);
        if (error)
            client_disk_fail(volume, spill, error);
        else if (segment)
            cache_receive(volume, segment, record, &arrival, NULL);
        spill_give_back(&arrival.spilled);
    }
    blob_drop(plain);
}

static void keep_up(struct volume *volume)
{
    struct write_behind *behind = volume->behind;

    while (behind->count || !volume->stopping) {
        if (!behind->count) {
            client_disk_tend(volume);
            if (!volume->stopping)
                core_wait(volume, clock_now() + LOOK_INTERVAL);
            continue;
        }
        const struct posted next = behind->posted[--behind->count];
        struct segment *segment = segments_find(volume, next.segment);
        if (segment)
            write_record(volume, segment, next.record);
    }
}

void write_behind_start(struct volume *volume)
{
    core_spawn(volume, keep_up);
}
