#include "fs/volume/commit/compact.h"

#include "fs/volume/backends/member_calls.h"
#include "fs/volume/backends/members.h"
#include "fs/volume/commit/commit.h"
#include "fs/volume/commit/full_disk.h"
#include "fs/volume/commit/relocate.h"
#include "fs/volume/commit/reorder.h"
#include "fs/volume/store/reserve.h"
#include "fs/volume/store/space.h"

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

struct compaction {
    struct turn turn;
    uint64_t forced_bytes;
};

struct compaction *compact_new(void)
{
    return mem_zeroed(1, sizeof(struct compaction));
}

void compact_free(struct compaction *compaction)
{
    free(compaction);
}

uint64_t compact_forced_bytes(const struct volume *volume)
{
    return volume->compaction->forced_bytes;
}

void compact_forget_forced(struct volume *volume)
{
    volume->compaction->forced_bytes = 0;
}

void compact_await(struct volume *volume)
{
    turn_take(volume, &volume->compaction->turn);
    turn_give(volume, &volume->compaction->turn);
}

/* Segments, by number, that have a user. */
struct victims {
    size_t count;
    struct segment **all;
    uint64_t records, live;
};

static bool is_small(const struct volume *volume, const struct segment *segment)
{
    return segment->state == SEGMENT_STORED &&
           segment->records <= space_segment_records(volume) / 4;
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
    for (size_t i = 0; i < segments_count(volume); i++) {
        if (is_small(volume, segments_all(volume)[i])) {
            count++;
            *live += segments_all(volume)[i]->live;
        }
    }
    return count;
}

static uint64_t count_freeable(const struct volume *volume, unsigned sixteenths)
{
    uint64_t records = 0;
    for (size_t i = 0; i < segments_count(volume); i++) {
        const struct segment *segment = segments_all(volume)[i];
        if (segment->state == SEGMENT_STORED && is_sparse(volume, segment, sixteenths) &&
            !segment_has_losses(volume, segment))
            records += segment->records - ceil_div(segment->live, volume->payload);
    }
    return records;
}

uint64_t compact_prospect(const struct volume *volume)
{
    uint64_t records = count_freeable(volume, SPARSE_PRESSED);
    for (size_t i = 0; i < segments_count(volume); i++) {
        const struct segment *segment = segments_all(volume)[i];
        records += segment->state == SEGMENT_RETIRED && segment->copies.held ? segment->records : 0;
    }
    return records * volume->payload;
}

static bool is_wasteful(const struct volume *volume)
{
    const uint64_t live = segments_live(volume);
    if (segments_records(volume) * volume->payload > live + live / 2 + WASTE_IGNORED)
        return true;
    return count_freeable(volume, SPARSE_IDLE) * volume->payload > space_room(volume);
}

bool compact_is_due(const struct volume *volume)
{
    uint64_t live = 0;
    return is_wasteful(volume) || count_small(volume, &live) > SMALL_IGNORED;
}

nodeset compact_awaited(const struct volume *volume)
{
    nodeset awaited = 0;
    for (size_t i = 0; i < segments_count(volume); i++) {
        const struct segment *segment = segments_all(volume)[i];
        if (segment->state == SEGMENT_STORED && is_sparse(volume, segment, SPARSE_PRESSED) &&
            ceil_div(segment->live, volume->payload) < segment->records)
            awaited |= relocate_leaves_behind(volume, segment);
    }
    return awaited;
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

    for (size_t i = 0; i < segments_count(volume); i++) {
        struct segment *segment = segments_all(volume)[i];
        if (segment->state != SEGMENT_STORED ||
            segment_has_losses(volume, segment) != (zeal == COMPACT_LOST) ||
            (zeal != COMPACT_PRESSED && relocate_leaves_behind(volume, segment)))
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
            ceil_div(records, space_segment_records(volume)) < victims->count);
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
    return !victims->all[0]->live || reserve_make_room(volume, victims->all[0]->live);
}

/* The first victims: as many as memory and the disks allow, and at least one. */
static size_t batch_length(const struct volume *volume, const struct victims *victims)
{
    const uint64_t most = (uint64_t)BATCH_SEGMENTS * space_segment_records(volume);
    uint64_t records = 0;
    uint64_t live = 0;
    size_t count = 0;

    do {
        records += victims->all[count]->records;
        live += victims->all[count++]->live;
    } while (count < victims->count && records + victims->all[count]->records <= most &&
             space_fits(volume, live + victims->all[count]->live, 0));
    return count;
}

/* The least that can be moved: first what costs no backend its copy, and then the emptiest. */
static bool order_by_harm(const struct volume *volume, struct victims *victims)
{
    struct segment **all = victims->all;
    size_t harmless = 0;

    for (size_t i = 0; i < victims->count; i++) {
        struct segment *victim = all[i];
        if (!relocate_leaves_behind(volume, victim)) {
            memmove(all + harmless + 1, all + harmless, (i - harmless) * sizeof(struct segment *));
            all[harmless++] = victim;
        }
    }
    qsort(all + harmless, victims->count - harmless, sizeof(struct segment *), compare_live);
    return harmless < victims->count;
}

static int run_pass(struct volume *volume, struct victims *victims, bool pressed,
                    const struct progress *progress, struct errmsg *why)
{
    const size_t total = victims->count;
    int error = 0;

    while (!error && victims->count) {
        members_poll(volume);
        error = progress_tell(volume, progress, "compacting", total - victims->count, total);
        if (!error)
            error = members_refusal(volume, why);
        const bool forced = !error && pressed && order_by_harm(volume, victims);
        if (!error && !make_room(volume, victims))
            error = errmsg_set(why, -ENOSPC,
                               "the backends have no room to compact in; delete some files");
        if (error)
            break;
        const size_t done = forced ? 1 : batch_length(volume, victims);
        qsort(victims->all, done, sizeof(struct segment *), compare_numbers);
        const int moved = relocate(volume, victims->all, done,
                                   pressed ? &volume->compaction->forced_bytes : NULL, why);
        for (size_t i = 0; i < done; i++)
            victims->all[i]->users--;
        victims->count -= done;
        memmove(victims->all, victims->all + done, victims->count * sizeof(struct segment *));
        error = commit_now(volume, 0, why);
        if (pressed || (victims->count && !space_fits(volume, victims->all[0]->live, 0)))
            full_disk_release(volume);
        commit_sweep(volume);
        error = error ? error : moved;
    }
    return error;
}

/* Each batch ends in a short segment, which a further pass merges with the others. */
static int reclaim(struct volume *volume, enum compact_zeal zeal, const struct progress *progress,
                   struct errmsg *why)
{
    int error = commit_now(volume, 0, why);
    bool again = true;

    for (int pass = 0; !error && again && pass < PASSES_MAX; pass++) {
        struct victims victims = choose(volume, zeal);
        again = is_worthwhile(volume, &victims, zeal);
        if (again)
            error = run_pass(volume, &victims, zeal == COMPACT_PRESSED, progress, why);
        again &= zeal == COMPACT_FULL;
        release(&victims);
    }
    return error;
}

/* Reclaiming comes first too, since it makes the room for the copies of scattered files. */
int compact_run(struct volume *volume, enum compact_zeal zeal, const struct progress *progress,
                struct errmsg *why)
{
    turn_take(volume, &volume->compaction->turn);
    int error = reclaim(volume, zeal, progress, why);
    if (!error && zeal == COMPACT_FULL) {
        const int moved = reorder_run(volume, progress, why);
        error = moved > 0 ? reclaim(volume, zeal, progress, why) : moved;
    }
    turn_give(volume, &volume->compaction->turn);
    return error;
}
