#include "backend/scan.h"

#include "codec/kernel.h"
#include "util/mem.h"

#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

enum {
    STRETCH_MAPPED = 256 << 20, /* bytes of share in hand at once */
    STRETCH_COPIED = 8 << 20,
    STRETCH_FILES = 256,
    SLICE_MIN = 2048,
    THREAD_WORTH = 2 << 20, /* bytes of share, times rows, that repay starting a thread */
    PARTS_PER_READER = 6,
    READERS_MAX = 8,
    LANE_VISIT = 32,  /* symbols added to a lane's answer while that is in the cache */
    VERIFY_VISIT = 8, /* symbols audited before their checksums are taken */
    ROW_SKEW = 192,   /* keeps the rows of an answer out of the cache sets that the symbols fill */
};

/*
 * Consecutive slots whose files are in memory. Threads divide the lanes, and then the bytes of a
 * symbol, so no two of them add to the same part of the answer. What is read, and in which order,
 * depends on the segments and the shape, never on a weight (privacy rule 2).
 */
struct stretch {
    const struct scan_source *source;
    const struct task *task;
    uint8_t *answer;
    size_t first_slot, slots;
    const uint8_t **shares; /* by slot; NULL where the segment is skipped */
    unsigned lane_groups, slices;
    atomic_int error;
};

struct part {
    const struct stretch *stretch;
    unsigned group;
    size_t offset, length; /* within each symbol */
    uint8_t *weights;
    uint8_t **out;
};

/* Adds up to `depth` slots of one lane to its answer, from slot `from` of the stretch. */
static void add_lane(const struct part *part, size_t from, unsigned depth)
{
    const struct stretch *stretch = part->stretch;
    const struct task *task = stretch->task;
    const size_t per_slot = (size_t)task->alpha * task->rows;
    const uint8_t *in[TASK_ALPHA_MAX + LANE_VISIT];
    unsigned inputs = 0;

    for (size_t i = from; i < stretch->slots && depth--; i += task->lanes) {
        if (!stretch->shares[i])
            continue;
        memcpy(part->weights + (size_t)inputs * task->rows,
               task->weights + (stretch->first_slot + i) * per_slot, per_slot);
        for (unsigned c = 0; c < task->alpha; c++)
            in[inputs++] = stretch->shares[i] + c * task->symbol + part->offset;
    }
    size_t lane = (stretch->first_slot + from) % task->lanes;
    for (unsigned row = 0; row < task->rows; row++)
        part->out[row] = stretch->answer + (lane * task->rows + row) * task->symbol + part->offset;
    if (inputs)
        kernel_run(&(struct kernel_job){part->length, inputs, task->rows, part->weights, in,
                                        part->out, true});
}

static void add_part(void *argument)
{
    const struct part *part = argument;
    const struct stretch *stretch = part->stretch;
    const size_t lanes = stretch->task->lanes;
    const unsigned depth = MAX(LANE_VISIT / stretch->task->alpha, 1);

    for (size_t block = 0; block < stretch->slots; block += depth * lanes) {
        for (size_t i = part->group; i < MIN(lanes, stretch->slots - block);
             i += stretch->lane_groups)
            add_lane(part, block + i, depth);
        driver_pulse(stretch->source->driver);
    }
}

static void run_part(void *argument, size_t index)
{
    struct stretch *stretch = argument;
    const struct task *task = stretch->task;
    struct part part = {
        .stretch = stretch,
        .group = (unsigned)(index % stretch->lane_groups),
        .length = task->symbol / stretch->slices,
        .offset = task->symbol / stretch->slices * (index / stretch->lane_groups),
        .weights = mem_zeroed(task->alpha + LANE_VISIT, task->rows),
        .out = mem_zeroed(task->rows, sizeof *part.out),
    };
    int error = share_map_guarded(add_part, &part);
    if (error)
        stretch->error = error;
    free(part.out);
    free(part.weights);
}

static struct share_part part_of(const struct task *task, size_t segment)
{
    const size_t stride = task->alpha * task->symbol;
    const struct task_segment *listed = &task->segments[segment];

    return (struct share_part){listed->before * stride, task_segment_slots(listed) * stride};
}

static int take_share(const struct scan_source *source, const struct task *task, size_t segment,
                      struct share_map_item *item)
{
    struct share share = task_share(task, segment);
    *item = (struct share_map_item){0};
    driver_pulse(source->driver);
    if (source->driver->cancelled)
        return -ECANCELED;
    if (task->segments[segment].skip)
        return 0;
    return op_has_parts(task->op)
               ? share_map_take_part(source->share_map, source->directory, &share,
                                     part_of(task, segment), item)
               : share_map_take(source->share_map, source->directory, &share, item);
}

static void divide(struct stretch *stretch)
{
    const struct task *task = stretch->task;
    const size_t work = stretch->slots * task->alpha * task->symbol * task->rows;
    const size_t threads = MIN(stretch->source->threads, work / THREAD_WORTH + 1);

    stretch->lane_groups = (unsigned)MIN(threads, task->lanes);
    stretch->slices = 1;
    while ((size_t)stretch->lane_groups * stretch->slices * 2 <= threads &&
           task->symbol % ((size_t)stretch->slices * 2 * SLICE_MIN) == 0)
        stretch->slices *= 2;
}

/* Scans a stretch that starts at segment `*next`, and moves `*next` past it. */
static int scan_stretch(struct stretch *stretch, size_t *next)
{
    const struct task *task = stretch->task;
    const size_t stride = task->alpha * task->symbol;
    struct share_map_item items[STRETCH_FILES];
    size_t limit = STRETCH_MAPPED;
    size_t count = 0;
    int error = 0;

    stretch->first_slot += stretch->slots;
    stretch->slots = 0;
    for (;
         !error && *next < task->count && count < STRETCH_FILES && stretch->slots * stride < limit;
         ++*next) {
        struct share_map_item *item = &items[count++];
        error = take_share(stretch->source, task, *next, item);
        if (item->bytes && !item->mapping)
            limit = STRETCH_COPIED;
        const struct task_segment *listed = &task->segments[*next];
        for (size_t i = listed->before; i < listed->records - listed->after; i++) {
            stretch->shares = mem_grow(stretch->shares, stretch->slots, sizeof *stretch->shares);
            stretch->shares[stretch->slots++] = item->bytes ? item->bytes + i * stride : NULL;
        }
    }
    if (!error) {
        divide(stretch);
        thread_each(stretch->source->threads, (size_t)stretch->lane_groups * stretch->slices,
                    run_part, stretch);
    }
    while (count)
        share_map_return(&items[--count]);
    return error ? error : stretch->error;
}

int scan_answer(const struct scan_source *source, const struct task *task, uint8_t *reply)
{
    struct stretch stretch = {.source = source, .task = task, .answer = reply};
    int error = 0;

    memset(reply, 0, task->symbol * task->lanes * task->rows);
    for (size_t next = 0; !error && next < task->count;)
        error = scan_stretch(&stretch, &next);
    free(stretch.shares);
    return error;
}

struct copying {
    const struct scan_source *source;
    const struct task *task;
    uint8_t **into; /* by segment */
    atomic_int error;
};

static void copy_part(void *context, size_t segment)
{
    struct copying *job = context;
    const struct share share = task_share(job->task, segment);
    const struct share_part part = part_of(job->task, segment);
    int error = 0;

    if (job->task->segments[segment].skip)
        memset(job->into[segment], 0, part.size);
    else if (!job->error)
        error = share_map_copy(job->source->share_map, job->source->directory, &share, part,
                               job->into[segment]);
    if (error)
        job->error = error;
}

/* Many small parts are read several at a time, since each waits for a disk or a network. */
int scan_copy(const struct scan_source *source, const struct task *task, uint8_t *reply)
{
    struct copying job = {source, task, mem_zeroed(task->count, sizeof *job.into)};

    for (size_t i = 0; i < task->count; reply += part_of(task, i++).size)
        job.into[i] = reply;
    thread_each((unsigned)MIN(task->count / PARTS_PER_READER + 1, READERS_MAX), task->count,
                copy_part, &job);
    free(job.into);
    return job.error;
}

/* Folding is linear and the same at every node, so the folded answers still form a codeword. */
static void fold(const struct task *task, const uint8_t *answer, size_t pitch, uint8_t *reply)
{
    const unsigned pieces = (unsigned)(task->symbol / TASK_FOLD);
    const uint8_t *folds = task->weights + task->slots * task->alpha * task->rows;

    for (size_t row = 0; row < task->rows; row++) {
        const uint8_t *in[TASK_SYMBOL_MAX / TASK_FOLD];
        uint8_t *out = reply + row * TASK_FOLD;
        for (size_t i = 0; i < pieces; i++)
            in[i] = answer + row * pitch + i * TASK_FOLD;
        kernel_run(
            &(struct kernel_job){TASK_FOLD, pieces, 1, folds + row * pieces, in, &out, false});
    }
}

int scan_audit(const struct scan_source *source, const struct task *task, uint8_t *reply)
{
    uint8_t *answer = mem_aligned(task->rows * task->symbol);

    const int error = scan_answer(source, task, answer);
    if (!error)
        fold(task, answer, task->symbol, reply);
    free(answer);
    return error;
}

static bool is_about_file(int error)
{
    return error != -ECANCELED && error != -EMFILE && error != -ENFILE && error != -ENOMEM;
}

/* One share file, for verify_file. */
struct verification {
    const struct task *task;
    struct share share;
    const uint8_t *file, *weights;
    uint8_t **rows; /* of the answer */
    bool intact;
};

/* A few records at a time, so that the checksums are taken from the cache. */
static void verify_file(void *argument)
{
    struct verification *job = argument;
    const struct task *task = job->task;
    const uint32_t step = MAX(VERIFY_VISIT / task->alpha, 1);

    for (uint32_t first = 0; job->intact && first < job->share.records; first += step) {
        const uint32_t end = MIN(first + step, job->share.records);
        const unsigned inputs = (end - first) * task->alpha;
        const size_t before = (size_t)first * task->alpha;
        const uint8_t *in[TASK_ALPHA_MAX + VERIFY_VISIT];

        for (unsigned i = 0; i < inputs; i++)
            in[i] = job->file + (before + i) * task->symbol;
        kernel_run(&(struct kernel_job){task->symbol, inputs, task->rows,
                                        job->weights + before * task->rows, in, job->rows, true});
        for (uint32_t record = first; record < end; record++)
            job->intact &= share_is_intact(&job->share, job->file, record);
    }
}

int scan_verify(const struct scan_source *source, const struct task *task, uint8_t *reply)
{
    const size_t pitch = task->symbol + ROW_SKEW;
    uint8_t *answer = memset(mem_aligned(task->rows * pitch), 0, task->rows * pitch);
    struct verification job = {.task = task, .weights = task->weights, .intact = true};
    int error = 0;

    job.rows = mem_zeroed(task->rows, sizeof *job.rows);
    for (size_t row = 0; row < task->rows; row++)
        job.rows[row] = answer + row * pitch + ROW_SKEW;
    for (size_t segment = 0; !error && segment < task->count; segment++) {
        struct share_map_item item;
        error = take_share(source, task, segment, &item);
        job.share = task_share(task, segment);
        job.file = item.bytes;
        if (item.bytes && (share_map_guarded(verify_file, &job) != 0 || !job.intact))
            error = -EBADMSG;
        job.weights += (size_t)job.share.records * task->alpha * task->rows;
        share_map_return(&item);
    }
    if (!error)
        fold(task, job.rows[0], pitch, reply);
    free(job.rows);
    free(answer);
    return error && is_about_file(error) ? -EBADMSG : error;
}

/* One record of one share file, for the guarded functions below. */
struct visit {
    const struct task *task;
    struct share share;
    const uint8_t *file;
    uint32_t record;
    uint8_t *symbol;
    bool intact;
};

static void verify(void *argument)
{
    struct visit *visit = argument;
    visit->intact = share_is_intact(&visit->share, visit->file, visit->record);
}

static void combine(void *argument)
{
    struct visit *visit = argument;
    const struct task *task = visit->task;
    const uint8_t *in[TASK_ALPHA_MAX];

    for (unsigned c = 0; c < task->alpha; c++)
        in[c] = visit->file + visit->record * visit->share.stride + c * task->symbol;
    kernel_run(&(struct kernel_job){task->symbol, task->alpha, 1, task->weights, in, &visit->symbol,
                                    false});
    verify(visit); /* from the cache: the kernel reads memory faster than the checksum does */
}

int scan_scrub(const struct scan_source *source, const struct task *task, uint8_t *reply)
{
    size_t slot = 0;

    memset(reply, 0, task_reply_size(task));
    for (size_t segment = 0; segment < task->count; segment++) {
        struct share_map_item item;
        int error = take_share(source, task, segment, &item);
        if (!is_about_file(error))
            return error;
        struct visit visit = {task, task_share(task, segment), item.bytes, 0, NULL, false};
        for (; visit.record < visit.share.records; visit.record++, slot++) {
            bool intact = item.bytes && share_map_guarded(verify, &visit) == 0 && visit.intact;
            if (!intact && !task->segments[segment].skip)
                reply[slot / 8] |= (uint8_t)(1U << slot % 8);
        }
        share_map_return(&item);
    }
    return 0;
}

int scan_help(const struct scan_source *source, const struct task *task, uint8_t *reply)
{
    int error = 0;
    for (size_t segment = 0; !error && segment < task->count; segment++) {
        struct share_map_item item;
        error = take_share(source, task, segment, &item);
        struct visit visit = {task, task_share(task, segment), item.bytes, 0, NULL, false};
        for (; !error && visit.record < visit.share.records; visit.record++) {
            visit.symbol = reply;
            if (!item.bytes || share_map_guarded(combine, &visit) != 0 || !visit.intact)
                error = -EBADMSG;
            reply += task->symbol;
        }
        share_map_return(&item);
    }
    return error;
}
