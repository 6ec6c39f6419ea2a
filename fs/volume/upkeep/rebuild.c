#include "fs/volume/upkeep/rebuild.h"

#include "codec/kernel.h"
#include "fs/volume/backends/keycopies.h"
#include "fs/volume/backends/member_calls.h"
#include "fs/volume/backends/members.h"
#include "fs/volume/backends/unlock.h"
#include "fs/volume/commit/commit.h"
#include "fs/volume/history/chain.h"
#include "fs/volume/history/chain_mend.h"
#include "fs/volume/log/log.h"
#include "fs/volume/read/inspect.h"
#include "fs/volume/store/download.h"
#include "fs/volume/store/reserve.h"
#include "fs/volume/store/space.h"

#include <stdlib.h>
#include <sys/param.h>

enum {
    WORKERS = 3, /* segments at once */
    /* Far nodes cost round trips and little else, so they get as many as fit in memory. */
    WORKERS_FAR = 256,
    MEMORY_FAR = 128 << 20,
    MEMORY_FIRST = 8 << 20, /* where other requests may have to wait behind the shares */
    QUICK_PART = 4,         /* of the timeout */
};

/* Workers take the segments in order. Another thread inspects what they have finished. */
struct job {
    struct volume *volume;
    struct rebuild *rebuild;
    bool damage;
    nodeset targets;
    struct slot_map map;
    bool *finished;
    size_t next;
    unsigned busy;
    uint64_t memory, memory_max; /* by memory_for */
    bool paced;                  /* `memory_max` follows the speed of the link */
    atomic_bool stopped;
    pthread_cond_t room, advanced;
};

static nodeset lacking(const struct volume *volume, const struct copies *copies, bool damage)
{
    const nodeset kept = copies->held | (damage ? 0 : copies->spoilt | copies->unreadable);
    return members_writable(volume) & ~kept;
}

static nodeset segment_targets(const struct volume *volume, const struct segment *segment,
                               bool damage)
{
    if (segment->state != SEGMENT_STORED ||
        nodeset_count(segment->copies.held) < volume->scheme.code.k)
        return 0;
    return lacking(volume, &segment->copies, damage) |
           (damage ? segment_damaged(segment) & members_writable(volume) : 0);
}

/*
 * Unasked, a header is spread only from a quorum: it may be that of a copy, or of a failed change.
 */
static nodeset header_targets(const struct volume *volume, bool damage)
{
    nodeset targets = 0;
    nodeset outdated = 0;

    NODESET_EACH (i, members_writable(volume)) {
        const enum header_health health = members_at(volume, i)->header;
        targets |= health != HEADER_GOOD ? nodeset_of(i) : 0;
        outdated |= health == HEADER_OUTDATED ? nodeset_of(i) : 0;
    }
    if (!damage)
        targets = scheme_rules_out_quorum(&volume->scheme, outdated) ? 0 : outdated;
    return targets & ~keycopies_rivals(volume);
}

static nodeset chain_targets(const struct volume *volume, bool damage)
{
    nodeset targets = 0;
    for (size_t i = 0; i < chain_length(volume); i++)
        targets |= lacking(volume, &chain_links(volume)[i].copies, damage);
    return targets;
}

nodeset rebuild_targets(struct volume *volume, bool damage)
{
    nodeset targets = header_targets(volume, damage) | chain_targets(volume, damage);
    for (size_t i = 0; i < segments_count(volume); i++)
        targets |= segment_targets(volume, segments_all(volume)[i], damage);
    return targets;
}

/* The helpers take turns by segment, so that the load of a repair is spread over all of them. */
static nodeset choose_helpers(const struct volume *volume, const struct segment *segment)
{
    const unsigned r = volume->scheme.code.r;
    const nodeset sound =
        segment->copies.held & ~members_distrusted(volume) & ~segment_damaged(segment);
    const nodeset first =
        nodeset_take(sound & ~nodeset_all(segment->id[0] % volume->scheme.code.n), r);
    return nodeset_count(sound) < r ? 0 : first | nodeset_take(sound, r - nodeset_count(first));
}

static nodeset ask_helpers(struct volume *volume, const struct segment *segment, unsigned target,
                           nodeset helpers, struct batch **batch)
{
    struct task_segment listed = {.records = segment->records};
    struct scan_set scan = {
        .scheme = &volume->scheme, .count = 1, .slots = segment->records, .segments = &listed};
    struct blob *bodies[NODES_MAX] = {0};
    struct request request = {0};

    memcpy(listed.id, segment->id, SEGMENT_ID_SIZE);
    NODESET_EACH (node, helpers) {
        struct task task = scan_set_task(&scan, OP_HELP, node, 1, 1);
        uint8_t *weights = NULL;
        request = task_request(&task, &weights);
        code_helper_weights(&volume->scheme.code, target, weights);
        bodies[node] = request.body;
    }
    nodeset answered = members_call(volume, helpers, &request, bodies, batch);
    blobs_drop(bodies, NODES_MAX);
    return answered;
}

static struct blob *combine(const struct volume *volume, const struct segment *segment,
                            unsigned target, const struct batch *batch)
{
    const struct code *code = &volume->scheme.code;
    const size_t symbol = volume->scheme.symbol;
    const struct share share = segment_share(volume, segment, target);
    struct blob *file = blob_new(share_file_size(&share));
    uint8_t *weights = mem_zeroed(code->r, code->alpha);

    code_repair_weights(code, target, batch_members(batch), weights);
    for (uint32_t record = 0; record < share.records; record++) {
        const uint8_t *in[NODES_MAX];
        uint8_t *out[NODES_MAX];
        struct kernel_job job = {symbol, 0, code->alpha, weights, in, out, false};
        NODESET_EACH (node, batch_members(batch))
            in[job.inputs++] = batch_reply(batch, node)->bytes + record * symbol;
        for (unsigned column = 0; column < code->alpha; column++)
            out[column] = file->bytes + record * share.stride + column * symbol;
        kernel_run(&job);
        share_set_checksum(&share, file->bytes, record);
    }
    free(weights);
    return file;
}

/*
 * By the regenerating code: each of r helpers sends one symbol for each record. NULL on failure.
 *
 * Where a share is one symbol, a wrong helper would yield shares that agree with it and pass an
 * audit. Decoding then downloads no more, and the seal proves it right. Nothing less may replace a
 * file that could not be read, since that may be intact.
 */
static struct blob *regenerate(const struct job *job, const struct segment *segment,
                               unsigned target)
{
    struct volume *volume = job->volume;
    const nodeset helpers = choose_helpers(volume, segment);
    struct batch *batch = NULL;
    struct blob *file = NULL;

    if (!helpers || nodeset_has(helpers, target) || segment->lost ||
        volume->scheme.code.alpha == 1 || nodeset_has(segment->copies.unreadable, target))
        return NULL;
    const nodeset answered = ask_helpers(volume, segment, target, helpers, &batch);
    job->rebuild->helper_bytes +=
        nodeset_count(answered) * segment->records * volume->scheme.symbol;
    if (answered == helpers) {
        core_unlock(volume);
        file = combine(volume, segment, target, batch);
        core_lock(volume);
    }
    batch_free(batch);
    return file;
}

static void write_shares(const struct job *job, struct segment *segment, nodeset targets,
                         struct blob *const *files, const struct download *download)
{
    struct volume *volume = job->volume;
    const nodeset done = segment_write_shares(volume, segment, targets, files);

    for (uint32_t record = 0; download && download->lost && record < segment->records; record++) {
        NODESET_EACH (node, done) {
            struct share share = segment_share(volume, segment, node);
            if (!share_is_intact(&share, files[node]->bytes, record))
                segment_mark_bad(segment, record, nodeset_of(node));
        }
    }
    job->rebuild->mended |= done;
    job->rebuild->rebuilt_bytes +=
        nodeset_count(done) * segment->records * scheme_share_size(&volume->scheme);
}

/*
 * What a node has of a lost record stays as it is: with a backend that returns, it may make k.
 * Returns false if that leaves nothing to write.
 */
static bool keep_remains(const struct volume *volume, const struct segment *segment, unsigned node,
                         const struct download *download, struct blob *file)
{
    const struct share share = segment_share(volume, segment, node);
    const struct blob *old = download->files[node];

    for (uint32_t record = 0; old && record < share.records; record++) {
        if (download->records[record])
            continue;
        memcpy(file->bytes + record * share.stride, old->bytes + record * share.stride,
               share.stride);
        (share_is_intact(&share, old->bytes, record) ? share_set_checksum : share_spoil_checksum)(
            &share, file->bytes, record);
    }
    for (uint32_t record = 0; old && record < share.records; record++) {
        if (download->records[record] &&
            (!share_is_intact(&share, old->bytes, record) ||
             memcmp(file->bytes + record * share.stride, old->bytes + record * share.stride,
                    share.stride) != 0))
            return true;
    }
    return !old && !nodeset_has(segment->copies.held | segment->copies.unreadable, node);
}

static void decode_and_write(const struct job *job, struct segment *segment, nodeset targets)
{
    struct volume *volume = job->volume;
    struct blob *files[NODES_MAX] = {0};
    struct download download;

    download_segment(volume, segment, false, &download);
    job->rebuild->helper_bytes += download.downloaded;
    if (download.lost == download.count || (download.lost && !job->damage))
        targets = 0;
    core_unlock(volume);
    segment_encode(volume, segment, download.records, targets, files);
    core_lock(volume);
    NODESET_EACH (node, targets) {
        if (download.lost && !keep_remains(volume, segment, node, &download, files[node]))
            targets &= ~nodeset_of(node);
    }
    if (targets)
        write_shares(job, segment, targets, files, &download);
    blobs_drop(files, NODES_MAX);
    download_clear(&download);
}

static void rebuild_segment(const struct job *job, struct segment *segment)
{
    struct volume *volume = job->volume;
    struct blob *files[NODES_MAX] = {0};
    nodeset regenerated = 0;

    const nodeset targets = volume->stopping ? 0 : segment_targets(volume, segment, job->damage);
    NODESET_EACH (node, targets) {
        files[node] = regenerate(job, segment, node);
        if (!files[node])
            break;
        regenerated |= nodeset_of(node);
    }
    if (regenerated)
        write_shares(job, segment, regenerated, files, NULL);
    blobs_drop(files, NODES_MAX);
    if (targets & ~regenerated)
        decode_and_write(job, segment, targets & ~regenerated);
}

/* The shares that are fetched, the records that they decode to, and the shares that are written. */
static uint64_t memory_for(const struct job *job, const struct segment *segment)
{
    const nodeset targets = segment_targets(job->volume, segment, job->damage);
    return segment->copies.size * (2 * job->volume->scheme.code.k + nodeset_count(targets));
}

/*
 * A node works in order. In a mount, a commit that waited behind the shares for a whole timeout
 * would take the node down.
 */
static void adjust_pace(struct job *job, uint64_t memory, int64_t duration)
{
    if (duration < job->volume->options.timeout / QUICK_PART)
        job->memory_max = MIN(job->memory_max + 2 * memory, MEMORY_FAR);
    else
        job->memory_max /= 2;
}

static void *work(void *context)
{
    struct job *job = context;
    struct volume *volume = job->volume;

    core_lock(volume);
    while (!job->stopped && job->next < job->map.scan.count) {
        const size_t index = job->next;
        const uint64_t memory = memory_for(job, job->map.segments[index]);
        const int64_t started = clock_now();
        if (job->busy >= (job->paced ? 1 : WORKERS) && job->memory + memory > job->memory_max) {
            pthread_cond_wait(&job->room, &volume->lock);
            continue;
        }
        job->next++;
        job->busy++;
        job->memory += memory;
        pthread_cond_signal(&job->room); /* there may be more left */
        rebuild_segment(job, job->map.segments[index]);
        if (job->paced)
            adjust_pace(job, memory, clock_now() - started);
        job->memory -= memory;
        job->busy--;
        job->finished[index] = true;
        pthread_cond_broadcast(&job->advanced);
    }
    pthread_cond_broadcast(&job->room);
    core_unlock(volume);
    return NULL;
}

/* Waits until more than `start` segments in a row are finished, or the job is stopped. */
static size_t await_finished(struct job *job, size_t start)
{
    size_t end = start;

    while (!job->finished[start] && !job->stopped)
        pthread_cond_wait(&job->advanced, &job->volume->lock);
    while (end < job->map.scan.count && job->finished[end])
        end++;
    return end;
}

static bool is_running(void *context, const char *stage, uint64_t done, uint64_t total)
{
    const struct job *job = context;
    (void)stage, (void)done, (void)total;
    return !job->stopped;
}

/*
 * An audit's mask is drawn only when the helpers have had their say about its segments, so none of
 * them can choose an error that it would miss. The targets' disks set the pace, so the others'
 * scans must not keep them waiting for a core.
 */
static void *inspect_behind(void *context)
{
    struct job *job = context;
    struct inspection inspection = {.progress = &(struct progress){is_running, job}};

    core_lock(job->volume);
    inspection.gentle = members_all(job->volume) & ~job->targets;
    for (size_t start = 0, end; start < job->map.scan.count; start = end) {
        end = await_finished(job, start);
        if (job->stopped ||
            inspect_segments(job->volume, &inspection, job->map.segments + start, end - start))
            break;
    }
    core_unlock(job->volume);
    return NULL;
}

static int report_progress(struct job *job)
{
    const struct slot_map *map = &job->map;
    int error = 0;

    for (size_t done = 0; !error && done < map->scan.count;) {
        done = await_finished(job, done);
        error = progress_tell(job->volume, job->rebuild->progress, "rebuilding",
                              done < map->scan.count ? map->first[done] : map->scan.slots,
                              map->scan.slots);
    }
    return error;
}

static nodeset far_nodes(const struct volume *volume)
{
    nodeset far = 0;

    NODESET_EACH (i, members_up(volume))
        far |= location_is_remote(members_at(volume, i)->location) ? nodeset_of(i) : 0;
    return far;
}

/* As many as could work at once on segments of the mean size. */
static size_t count_workers(const struct job *job)
{
    uint64_t memory = 1;

    for (size_t i = 0; i < job->map.scan.count; i++)
        memory += memory_for(job, job->map.segments[i]);
    const uint64_t fitting = 2 * job->memory_max * job->map.scan.count / memory;
    const size_t most = far_nodes(job->volume) ? (size_t)MIN(fitting, WORKERS_FAR) : 0;
    return MIN(job->map.scan.count, MAX(most, WORKERS));
}

/* Over a slow link an inspection would wait behind the shares, and its node pass for a straggler.
 */
static int run_job(struct job *job)
{
    struct volume *volume = job->volume;
    const bool near = !(job->targets & ~members_near(volume));
    size_t count = 0;
    pthread_t threads[WORKERS_FAR + 1];

    /* Unless the volume is mounted, nothing else fills its cache. */
    job->memory_max = MEMORY_FAR + (volume->options.mounted ? 0 : volume->options.cache);
    job->finished = mem_zeroed(job->map.scan.count, sizeof *job->finished);
    cond_init(&job->room);
    cond_init(&job->advanced);
    const size_t workers = count_workers(job);
    job->paced = volume->options.mounted && !near;
    if (job->paced)
        job->memory_max = MEMORY_FIRST;
    threads[count++] = thread_start(work, job);
    while (count < workers && thread_try_start(&threads[count], work, job))
        count++;
    if (job->rebuild->inspects && near && thread_try_start(&threads[count], inspect_behind, job))
        count++;
    const int error = report_progress(job);

    job->stopped =
        true; /* what is not inspected yet is left to the caller, who can be interrupted */
    pthread_cond_broadcast(&job->advanced);
    core_unlock(volume);
    for (size_t i = 0; i < count; i++)
        pthread_join(threads[i], NULL);
    core_lock(volume);
    pthread_cond_destroy(&job->advanced);
    pthread_cond_destroy(&job->room);
    free(job->finished);
    return error;
}

static int rebuild_shares(struct volume *volume, struct rebuild *rebuild)
{
    struct job job = {volume, rebuild, rebuild->damage && !rebuild->blind};
    struct segment **wanting = mem_zeroed(segments_count(volume), sizeof(struct segment *));
    size_t count = 0;
    int error = 0;

    for (size_t i = 0; i < segments_count(volume); i++) {
        const nodeset targets = segment_targets(volume, segments_all(volume)[i], job.damage);
        job.targets |= targets;
        if (targets)
            wanting[count++] = segments_all(volume)[i];
    }
    slot_map_open(volume, &job.map, wanting, count);
    free(wanting);
    if (count)
        error = progress_tell(volume, rebuild->progress, "rebuilding", 0, job.map.scan.slots);
    if (count && !error)
        error = run_job(&job);
    slot_map_close(&job.map);
    return error;
}

int rebuild_run(struct volume *volume, struct rebuild *rebuild)
{
    /* A segment that set out before a backend came up would miss both it and this pass. */
    if (volume->space->unstored_segments)
        log_flush(volume);
    int error = rebuild_shares(volume, rebuild);
    if (error)
        return error;

    commit_take_turn(volume);
    const nodeset targets = chain_targets(volume, rebuild->damage);
    chain_spread(volume, targets);
    rebuild->mended |= targets & chain_holders(volume);
    rebuild->mended |= unlock_remove_headers(
        volume, unlock_write_headers(volume, header_targets(volume, rebuild->damage)));
    if (volume->space->reserve.held | volume->space->reserve.spoilt)
        reserve_restore(volume, rebuild->damage ? members_up(volume) : rebuild->mended);
    if (targets && commit_is_fenced(volume))
        space_note_garbage(volume);
    commit_give_turn(volume);
    return 0;
}
