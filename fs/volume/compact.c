#include "fs/volume/compact.h"

#include "fs/volume/extent.h"
#include "fs/volume/inspect.h"
#include "fs/volume/recover.h"

#include <stdlib.h>
#include <sys/param.h>

enum {
    WASTE_IGNORED = 1 << 20,
    SMALL_IGNORED = 16, /* segments */
    BATCH_SEGMENTS = 2, /* full ones: what is in memory at once */
    PASSES_MAX = 4,
    SPARSE_IDLE = 12, /* sixteenths of a segment that are live */
    SPARSE_PRESSED = 15,
};

/* Segments, by number, that have a user. */
struct victims {
    size_t count;
    struct segment **all;
    uint64_t records, live;
};

static bool has_lost_records(const struct volume *volume, const struct segment *segment)
{
    if (!segment->bad && !segment->lost)
        return segment_is_lost(volume, segment, 0);
    for (uint32_t record = 0; record < segment->records; record++) {
        if (segment_is_lost(volume, segment, record))
            return true;
    }
    return false;
}

static bool is_small(const struct volume *volume, const struct segment *segment)
{
    return segment->state == SEGMENT_STORED && segment->records <= log_segment_records(volume) / 4;
}

static bool is_sparse(const struct volume *volume, const struct segment *segment,
                      unsigned sixteenths)
{
    const uint64_t size = segment->records * volume->payload;
    return !segment->packed && segment->live < size / 16 * sixteenths;
}

static size_t count_small(const struct volume *volume, uint64_t *live)
{
    size_t count = 0;
    *live = 0;
    for (size_t i = 0; i < volume->segments.count; i++) {
        if (is_small(volume, volume->segments.all[i])) {
            count++;
            *live += volume->segments.all[i]->live;
        }
    }
    return count;
}

static uint64_t count_freeable(const struct volume *volume, unsigned sixteenths)
{
    uint64_t records = 0;
    for (size_t i = 0; i < volume->segments.count; i++) {
        const struct segment *segment = volume->segments.all[i];
        if (segment->state == SEGMENT_STORED && is_sparse(volume, segment, sixteenths) &&
            !has_lost_records(volume, segment))
            records += segment->records - ceil_div(segment->live, volume->payload);
    }
    return records;
}

uint64_t compact_prospect(const struct volume *volume)
{
    uint64_t records = count_freeable(volume, SPARSE_PRESSED);
    for (size_t i = 0; i < volume->segments.count; i++) {
        const struct segment *segment = volume->segments.all[i];
        records += segment->state == SEGMENT_RETIRED && segment->copies.held ? segment->records : 0;
    }
    return records * volume->payload;
}

static bool is_wasteful(const struct volume *volume)
{
    const struct segments *table = &volume->segments;
    if (table->records * volume->payload > table->live + table->live / 2 + WASTE_IGNORED)
        return true;
    return count_freeable(volume, SPARSE_IDLE) * volume->payload > space_room(volume);
}

bool compact_is_due(const struct volume *volume)
{
    uint64_t live = 0;
    return is_wasteful(volume) || count_small(volume, &live) > SMALL_IGNORED;
}

static void release(struct victims *victims)
{
    for (size_t i = 0; i < victims->count; i++)
        victims->all[i]->users--;
    free(victims->all);
}

/* A small segment that outweighs the other small ones is left, or it would be copied every time. */
static struct victims choose(struct volume *volume, enum compact_zeal zeal)
{
    uint64_t small_live = 0;
    const bool many_small = count_small(volume, &small_live) > SMALL_IGNORED;
    const unsigned sixteenths = zeal != COMPACT_IDLE  ? SPARSE_PRESSED
                                : is_wasteful(volume) ? SPARSE_IDLE
                                                      : 0;
    struct victims victims = {0};

    for (size_t i = 0; i < volume->segments.count; i++) {
        struct segment *segment = volume->segments.all[i];
        if (segment->state != SEGMENT_STORED ||
            has_lost_records(volume, segment) != (zeal == COMPACT_LOST))
            continue;
        bool merged = is_small(volume, segment) &&
                      (zeal == COMPACT_FULL || (many_small && segment->live <= small_live / 2));
        if (zeal != COMPACT_LOST && !merged && !is_sparse(volume, segment, sixteenths))
            continue;
        segment->users++;
        victims.all = mem_grow(victims.all, victims.count, sizeof(struct segment *));
        victims.all[victims.count++] = segment;
        victims.records += segment->records;
        victims.live += segment->live;
    }
    return victims;
}

static bool is_worthwhile(const struct volume *volume, const struct victims *victims,
                          enum compact_zeal zeal)
{
    const uint64_t records = ceil_div(victims->live, volume->payload);
    if (zeal == COMPACT_LOST)
        return victims->count > 0;
    return records < victims->records ||
           (zeal != COMPACT_PRESSED &&
            ceil_div(records, log_segment_records(volume)) < victims->count);
}

struct batch_of_victims {
    struct volume *volume;
    size_t count;
    struct segment **segments;
    struct recovery *recoveries;
};

static size_t index_of(const struct batch_of_victims *batch, uint64_t number)
{
    size_t low = 0;
    for (size_t high = batch->count; high - low > 1;) {
        size_t middle = (low + high) / 2;
        *(batch->segments[middle]->number <= number ? &low : &high) = middle;
    }
    return batch->segments[low]->number == number ? low : batch->count;
}

static bool is_in_batch(const struct extent *extent, void *context)
{
    const struct batch_of_victims *batch = context;
    return index_of(batch, extent->segment) < batch->count;
}

static bool copy_out(const struct volume *volume, const struct recovery *recovery,
                     const struct extent *extent, uint8_t *bytes)
{
    for (uint64_t done = 0; done < extent->length;) {
        const uint64_t at = extent->position + done;
        const size_t size = MIN(extent->length - done, volume->payload - at % volume->payload);
        const struct blob *record = recovery->records[at / volume->payload];
        if (!record)
            return false;
        if (bytes)
            memcpy(bytes + done, record->bytes + at % volume->payload, size);
        done += size;
    }
    return true;
}

/*
 * In one hold of the lock, in the order of the files, so that scattered appends become one extent.
 * A segment stays whole if a file needs a lost record of it: a missing backend may yet bring that
 * back.
 */
static void move_live(struct volume *volume, struct batch_of_victims *batch)
{
    struct extents list = extent_select(volume, is_in_batch, batch);
    bool *stays = mem_zeroed(batch->count, sizeof *stays);
    const size_t older = volume->segments.count;

    for (size_t i = 0; i < list.count; i++) {
        size_t index = index_of(batch, list.all[i].segment);
        stays[index] |= !copy_out(volume, &batch->recoveries[index], &list.all[i], NULL);
    }
    for (size_t i = 0; i < list.count; i++) {
        const struct extent *extent = &list.all[i];
        size_t index = index_of(batch, extent->segment);
        if (stays[index])
            continue;
        uint8_t *bytes = mem_aligned(extent->length);
        copy_out(volume, &batch->recoveries[index], extent, bytes);
        extent_write(volume, extent->ino, extent->offset, bytes, extent->length);
        free(bytes);
    }
    for (size_t i = older; i < volume->segments.count; i++)
        volume->segments.all[i]->packed = true;
    commit_touch(volume);
    free(stays);
    free(list.all);
}

static int compare_numbers(const void *a, const void *b)
{
    const uint64_t x = (*(struct segment *const *)a)->number;
    const uint64_t y = (*(struct segment *const *)b)->number;
    return (x > y) - (x < y);
}

static int compare_live(const void *a, const void *b)
{
    const uint64_t x = (*(struct segment *const *)a)->live;
    const uint64_t y = (*(struct segment *const *)b)->live;
    return x != y ? (x > y) - (x < y) : compare_numbers(a, b);
}

/* Copies that could not be stored would hold up every later commit. Waits. */
static bool make_room(struct volume *volume, struct victims *victims)
{
    if (space_fits(volume, victims->all[0]->live, 0))
        return true;
    qsort(victims->all, victims->count, sizeof(struct segment *), compare_live);
    return !victims->all[0]->live || ballast_make_room(volume, victims->all[0]->live);
}

/* Takes victims from the first on: as many as memory and the disks allow, and at least one. */
static size_t compact_batch(struct volume *volume, struct segment **victims, size_t count)
{
    const uint64_t most = (uint64_t)BATCH_SEGMENTS * log_segment_records(volume);
    struct batch_of_victims batch = {volume, 0, victims};
    uint64_t records = 0;
    uint64_t live = 0;

    do {
        records += victims[batch.count]->records;
        live += victims[batch.count++]->live;
    } while (batch.count < count && records + victims[batch.count]->records <= most &&
             space_fits(volume, live + victims[batch.count]->live, 0));
    qsort(victims, batch.count, sizeof(struct segment *), compare_numbers);

    batch.recoveries = mem_zeroed(batch.count, sizeof(struct recovery));
    volume->space.promised = live; /* or writers could take the room while we read */
    for (size_t i = 0; i < batch.count; i++) {
        if (victims[i]->live)
            recover_segment(volume, victims[i], false, &batch.recoveries[i]);
        blobs_drop(batch.recoveries[i].files, NODES_MAX);
    }
    volume->space.promised = 0;
    if (state_refusal(volume, NULL) == 0)
        move_live(volume, &batch);
    for (size_t i = 0; i < batch.count; i++)
        recovery_clear(&batch.recoveries[i]);
    free(batch.recoveries);
    return batch.count;
}

static int run_pass(struct volume *volume, struct victims *victims, const struct progress *progress,
                    struct why *why)
{
    const size_t total = victims->count;
    int error = 0;

    while (!error && victims->count) {
        members_poll(volume);
        error = progress_tell(volume, progress, "compacting", total - victims->count, total);
        if (!error)
            error = state_refusal(volume, why);
        if (!error && !make_room(volume, victims))
            error =
                why_set(why, -ENOSPC, "the backends have no room to compact in; delete some files");
        if (error)
            break;
        size_t done = compact_batch(volume, victims->all, victims->count);
        for (size_t i = 0; i < done; i++)
            victims->all[i]->users--;
        victims->count -= done;
        memmove(victims->all, victims->all + done, victims->count * sizeof(struct segment *));
        error = commit_now(volume, 0, why);
        commit_sweep(volume);
    }
    return error;
}

/* Each batch ends in a short segment, which a further pass merges with the others. */
int compact_run(struct volume *volume, enum compact_zeal zeal, const struct progress *progress,
                struct why *why)
{
    turn_take(volume, &volume->compacting);
    int error = commit_now(volume, 0, why);
    bool again = true;

    for (int pass = 0; !error && again && pass < PASSES_MAX; pass++) {
        struct victims victims = choose(volume, zeal);
        again = is_worthwhile(volume, &victims, zeal);
        if (again)
            error = run_pass(volume, &victims, progress, why);
        again &= zeal == COMPACT_FULL;
        release(&victims);
    }
    turn_give(volume, &volume->compacting);
    return error;
}
