#include "fs/volume/commit/reorder.h"

#include "fs/volume/backends/members.h"
#include "fs/volume/commit/commit.h"
#include "fs/volume/commit/relocate.h"
#include "fs/volume/log/extent.h"
#include "fs/volume/read/haul.h"
#include "fs/volume/read/want.h"
#include "fs/volume/store/space.h"

#include <stdlib.h>
#include <sys/param.h>

enum {
    PIECE_LEAST = 4 << 20, /* a file is scattered if it has a cut for less than this many bytes */
    BATCH_SEGMENTS = 2,
};

/* Goes through all extents, by file and offset. */
struct census {
    struct volume *volume;
    struct extent last;
    uint64_t bytes, cuts; /* of its file, so far */
    bool stuck;           /* some of that file must not move */
    size_t count;
    uint64_t *chosen;
    uint64_t chosen_bytes;
};

/* The padding at the end of a segment is no cut. */
static bool follows(const struct volume *volume, const struct extent *a, const struct extent *b)
{
    const size_t index = segments_search(volume, a->segment);
    const uint64_t end = a->position + a->length;
    uint64_t start = b->position;

    if (a->segment != b->segment) {
        if (segments_search(volume, b->segment) != index + 1)
            return false;
        start += segments_all(volume)[index]->records * volume->payload;
    }
    return end <= start && start < end + volume->payload;
}

static void judge_file(struct census *census)
{
    if (census->cuts > census->bytes / PIECE_LEAST && !census->stuck &&
        space_fits(census->volume, census->chosen_bytes + census->bytes, 0)) {
        census->chosen = mem_grow(census->chosen, census->count, sizeof *census->chosen);
        census->chosen[census->count++] = census->last.ino;
        census->chosen_bytes += census->bytes;
    }
    census->bytes = census->cuts = 0;
    census->stuck = false;
}

static bool count_extent(const struct extent *extent, void *context)
{
    struct census *census = context;
    const struct volume *volume = census->volume;
    const struct segment *segment = segments_find(volume, extent->segment);

    if (extent->ino != census->last.ino)
        judge_file(census);
    else
        census->cuts += !follows(volume, &census->last, extent);
    census->bytes += extent->length;
    census->stuck |= segment->state != SEGMENT_STORED || segment_has_losses(volume, segment) ||
                     relocate_leaves_behind(volume, segment);
    census->last = *extent;
    return false;
}

/* In their new order, and cut at the end of each record. */
static struct extents list_parts(struct volume *volume)
{
    struct census census = {volume};
    struct extents parts = {0};

    extent_rows_select(volume->catalog, count_extent, &census);
    judge_file(&census);
    for (size_t i = 0; i < census.count; i++) {
        struct extents list = extent_list(volume, census.chosen[i], 0, UINT64_MAX);
        for (size_t j = 0; j < list.count; j++) {
            while (list.all[j].length)
                extents_add(&parts, want_next_part(volume, &list.all[j]));
        }
        free(list.all);
    }
    free(census.chosen);
    return parts;
}

struct job {
    struct volume *volume;
    const struct progress *progress;
    struct errmsg *why;
    struct extents parts;
    size_t next; /* of the parts; what is done of that one has been cut off */
    bool full;   /* writers have taken the room */
};

/* Segments that have died meanwhile are in no round. */
static void drop_dead(struct job *job)
{
    const size_t count = job->parts.count;

    job->parts.count = job->next;
    for (size_t i = job->next; i < count; i++) {
        if (segments_find(job->volume, job->parts.all[i].segment))
            job->parts.all[job->parts.count++] = job->parts.all[i];
    }
}

/* Fills `buffer` from the parts before `end`, and lists what it holds. Waits. */
static struct extents gather(struct job *job, const struct haul *haul, size_t end,
                             struct blob *buffer)
{
    struct volume *volume = job->volume;
    struct extents gathered = {0};
    size_t used = 0;

    while (job->next < end && used < buffer->size) {
        struct extent *rest = &job->parts.all[job->next];
        struct extent part = *rest;
        const struct segment *segment = segments_find(volume, part.segment);
        const uint32_t number = (uint32_t)(part.position / volume->payload);
        struct blob *record = segment ? haul_record(volume, haul, segment, number) : NULL;

        part.length = MIN(part.length, buffer->size - used);
        if (record) {
            memcpy(buffer->bytes + used, record->bytes + part.position % volume->payload,
                   part.length);
            used += part.length;
            extents_add(&gathered, part);
        }
        blob_drop(record);
        extent_drop_front(rest, part.length);
        job->next += !rest->length;
    }
    buffer->size = used;
    return gathered;
}

/* A batch fills whole segments, or it would end in a short one that compaction then moves away. */
static int move_batch(struct job *job, const struct haul *haul, size_t end)
{
    struct volume *volume = job->volume;
    struct blob *buffer =
        blob_new((size_t)BATCH_SEGMENTS * space_segment_records(volume) * volume->payload);
    struct extents gathered = gather(job, haul, end, buffer);

    int error = members_refusal(volume, job->why);
    job->full = !space_fits(volume, buffer->size, 0);
    if (!error && !job->full) {
        const int moved = relocate_bytes(volume, &gathered, buffer->bytes, job->why);
        error = commit_now(volume, 0, job->why);
        error = error ? error : moved;
    }
    free(gathered.all);
    blob_drop(buffer);
    return error;
}

static int move_haul(struct job *job)
{
    size_t served = 0;
    struct haul *haul = haul_bring(job->volume, job->parts.all + job->next,
                                   job->parts.count - job->next, job->progress, &served);
    const size_t end = job->next + served;
    int error = haul ? 0 : -EINTR;

    while (!error && !job->full && job->next < end) {
        error = progress_tell(job->volume, job->progress, "putting scattered files in order",
                              job->next, job->parts.count);
        if (!error)
            error = move_batch(job, haul, end);
    }
    if (haul)
        haul_free(haul);
    return error;
}

int reorder_run(struct volume *volume, const struct progress *progress, struct errmsg *why)
{
    struct job job = {volume, progress, why, list_parts(volume)};
    int error = 0;

    while (!error && !job.full && job.next < job.parts.count) {
        error = move_haul(&job);
        drop_dead(&job);
    }
    free(job.parts.all);
    return error ? error : job.next > 0;
}
