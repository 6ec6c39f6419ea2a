#include "fs/volume/commit/relocate.h"

#include "fs/volume/backends/members.h"
#include "fs/volume/commit/commit.h"
#include "fs/volume/log/extent.h"
#include "fs/volume/log/log.h"
#include "fs/volume/read/want.h"
#include "fs/volume/store/download.h"
#include "fs/volume/store/space.h"

#include <stdlib.h>
#include <sys/param.h>

/* Many victims are small ones, which cost far nodes a round trip each unless they overlap. */
enum {
    FEW_VICTIMS = 4,
    DOWNLOADS_AT_ONCE = 32
};

/* Bytes of a file that lie in `victim`, and have a copy at `copy`. */
struct move {
    struct segment *victim;
    struct extent copy;
};

struct relocation {
    struct volume *volume;
    size_t count;
    struct segment *const *victims;
    uint64_t *forced;
    struct download *downloads; /* by victim */
    size_t move_count;
    struct move *moves;
};

nodeset relocate_leaves_behind(const struct volume *volume, const struct segment *segment)
{
    nodeset behind = copies_possible(&segment->copies);

    NODESET_EACH (node, members_writable(volume))
        behind &= members_at(volume, node)->write_error ? behind : ~nodeset_of(node);
    return behind;
}

/* Returns `count` if it is no victim. */
static size_t index_of(const struct relocation *job, uint64_t number)
{
    size_t low = 0;
    for (size_t high = job->count; high - low > 1;) {
        const size_t middle = (low + high) / 2;
        if (job->victims[middle]->number <= number)
            low = middle;
        else
            high = middle;
    }
    return job->victims[low]->number == number ? low : job->count;
}

static bool is_in_victim(const struct extent *extent, void *context)
{
    const struct relocation *job = context;
    return index_of(job, extent->segment) < job->count;
}

static bool is_recovered(const struct volume *volume, const struct download *download,
                         const struct extent *extent)
{
    const uint64_t last = (extent->position + extent->length - 1) / volume->payload;

    for (uint64_t record = extent->position / volume->payload; record <= last; record++) {
        if (!download->records[record])
            return false;
    }
    return true;
}

static void add_move(struct relocation *job, struct segment *victim, struct extent copy)
{
    struct extent *last = job->move_count ? &job->moves[job->move_count - 1].copy : NULL;

    if (last && job->moves[job->move_count - 1].victim == victim && last->ino == copy.ino &&
        last->segment == copy.segment && last->offset + last->length == copy.offset &&
        last->position + last->length == copy.position) {
        last->length += copy.length;
        return;
    }
    job->moves = mem_grow(job->moves, job->move_count, sizeof *job->moves);
    job->moves[job->move_count++] = (struct move){victim, copy};
    segments_find(job->volume, copy.segment)->awaited = true;
}

static void copy_bytes(struct relocation *job, struct segment *victim, struct extent rest,
                       const uint8_t *bytes)
{
    while (rest.length) {
        struct extent copy = {.ino = rest.ino, .offset = rest.offset};
        copy.length = log_append(job->volume, bytes, rest.length, &copy.segment, &copy.position);
        add_move(job, victim, copy);
        extent_drop_front(&rest, copy.length);
        bytes += copy.length;
    }
}

static void copy_extent(struct relocation *job, size_t index, const struct extent *extent)
{
    struct volume *volume = job->volume;

    /* A small file stays one run, whichever segments are reclaimed (privacy rule 4). */
    if (extent->offset + extent->length <= SCHEME_SMALL_FILE)
        log_keep_together(volume, extent->length);
    for (struct extent rest = *extent; rest.length;) {
        const struct extent part = want_next_part(volume, &rest);
        const struct blob *record = job->downloads[index].records[part.position / volume->payload];
        copy_bytes(job, job->victims[index], part, record->bytes + part.position % volume->payload);
    }
}

/*
 * In one hold of the lock, in the order of the files, so that scattered appends become one extent.
 * A segment stays whole if a file needs a lost record of it: a missing backend may yet bring that
 * back.
 */
static void copy_live(struct relocation *job)
{
    struct extents list = extent_rows_select(job->volume->catalog, is_in_victim, job);
    bool *stays = mem_zeroed(job->count, sizeof *stays);

    for (size_t i = 0; i < list.count; i++) {
        const size_t index = index_of(job, list.all[i].segment);
        stays[index] |= !is_recovered(job->volume, &job->downloads[index], &list.all[i]);
    }
    for (size_t i = 0; i < list.count; i++) {
        const size_t index = index_of(job, list.all[i].segment);
        if (!stays[index])
            copy_extent(job, index, &list.all[i]);
    }
    if (job->move_count)
        log_close(job->volume);
    free(stays);
    free(list.all);
}

static void download_victim(void *context, size_t i)
{
    const struct relocation *job = context;

    core_lock(job->volume);
    if (job->victims[i]->live)
        download_segment(job->volume, job->victims[i], false, &job->downloads[i]);
    blobs_drop(job->downloads[i].files, NODES_MAX);
    core_unlock(job->volume);
}

static void download_and_copy(struct relocation *job)
{
    struct volume *volume = job->volume;

    job->downloads = mem_zeroed(job->count, sizeof *job->downloads);
    for (size_t i = 0; i < job->count; i++)
        volume->space->promised += job->victims[i]->live; /* or writers could take the room */
    core_unlock(volume);
    thread_each(job->count > FEW_VICTIMS ? DOWNLOADS_AT_ONCE : 1, job->count, download_victim, job);
    core_lock(volume);
    volume->space->promised = 0;
    if (members_refusal(volume, NULL) == 0)
        copy_live(job);
    for (size_t i = 0; i < job->count; i++)
        download_clear(&job->downloads[i]);
    free(job->downloads);
}

/* Backends that have gone down since they took a copy still count, as they do for the original. */
static nodeset left_behind(const struct relocation *job, const struct move *move)
{
    const struct segment *copy = segments_find(job->volume, move->copy.segment);
    return copies_possible(&move->victim->copies) & ~(segment_whole(copy) | copy->copies.away);
}

static int check_copies(const struct relocation *job, struct errmsg *why)
{
    for (const struct move *move = job->moves; move < job->moves + job->move_count; move++) {
        const struct segment *copy = segments_find(job->volume, move->copy.segment);
        if (!members_are_quorum(job->volume, segment_whole(copy)))
            return errmsg_set(why, -EIO, "too few backends took the copies; nothing was moved");
        if (!job->forced && left_behind(job, move))
            return errmsg_set(why, -EIO, "%s took no copy of the data, so it was not moved",
                              backend_names(left_behind(job, move)).text);
    }
    return 0;
}

/* What has been overwritten or deleted while the copy was on its way stays so. */
static void repoint(struct relocation *job, const struct move *move)
{
    struct volume *volume = job->volume;
    const struct extent *copy = &move->copy;
    struct extents now = extent_list(volume, copy->ino, copy->offset, copy->offset + copy->length);

    for (struct extent *part = now.all; part < now.all + now.count; part++) {
        if (part->segment != move->victim->number)
            continue;
        part->segment = copy->segment;
        part->position = copy->position + (part->offset - copy->offset);
        extent_repoint(volume, *part);
        if (job->forced && left_behind(job, move))
            *job->forced += part->length;
    }
    if (!move->victim->replaced_in)
        move->victim->replaced_in = copy->segment;
    free(now.all);
}

/* Stores the copies, and points the files at them. */
static int conclude(struct relocation *job, struct errmsg *why)
{
    struct volume *volume = job->volume;

    int error = log_flush_urgently(volume);
    if (error)
        error = errmsg_set(why, error == -ENOSPC ? error : -EIO,
                           "the backends did not take the copies; nothing was moved");
    else
        error = check_copies(job, why);
    for (size_t i = 0; !error && i < job->move_count; i++)
        repoint(job, &job->moves[i]);
    for (size_t i = 0; i < job->move_count; i++) {
        struct segment *copy = segments_find(volume, job->moves[i].copy.segment);
        copy->awaited = false;
        copy->packed = !error;
    }
    commit_touch(volume);
    free(job->moves);
    return error;
}

int relocate(struct volume *volume, struct segment *const *victims, size_t count, uint64_t *forced,
             struct errmsg *why)
{
    struct relocation job = {volume, count, victims};

    job.forced = forced;
    download_and_copy(&job);
    return conclude(&job, why);
}

/* A small file stays in one segment, as in copy_extent. */
static void start_file(struct volume *volume, const struct extents *parts, size_t first)
{
    uint64_t bytes = 0;

    for (size_t i = first; i < parts->count && parts->all[i].ino == parts->all[first].ino; i++)
        bytes += parts->all[i].length;
    if (parts->all[first].offset + bytes <= SCHEME_SMALL_FILE)
        log_keep_together(volume, bytes);
}

int relocate_bytes(struct volume *volume, const struct extents *parts, const uint8_t *bytes,
                   struct errmsg *why)
{
    struct relocation job = {volume};

    for (size_t i = 0; i < parts->count; bytes += parts->all[i++].length) {
        struct segment *victim = segments_find(volume, parts->all[i].segment);
        if (i == 0 || parts->all[i].ino != parts->all[i - 1].ino)
            start_file(volume, parts, i);
        if (victim)
            copy_bytes(&job, victim, parts->all[i], bytes);
    }
    if (job.move_count)
        log_close(volume);
    return conclude(&job, why);
}
