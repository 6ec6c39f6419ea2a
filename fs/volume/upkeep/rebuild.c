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
#include "fs/volume/read/slot_map.h"
#include "fs/volume/store/download.h"
#include "fs/volume/store/reserve.h"
#include "fs/volume/store/space.h"

#include <stdlib.h>
#include <sys/param.h>

enum {
    IN_FLIGHT = 3, /* segments at once */
    GROUP = 12,    /* segments between two reports of progress */
    /* Small segments cost far nodes round trips and little else, so many go at once. */
    SMALL_SHARE = 256 << 10,
    SMALL_GROUP = 64,
};

struct job {
    struct volume *volume;
    struct rebuild *rebuild;
    struct segment **segments;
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
    if (download.lost == download.count || (download.lost && !job->rebuild->damage))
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

static void rebuild_segment(void *context, size_t index)
{
    const struct job *job = context;
    struct volume *volume = job->volume;
    struct segment *segment = job->segments[index];
    struct blob *files[NODES_MAX] = {0};
    nodeset regenerated = 0;

    core_lock(volume);
    const nodeset targets =
        volume->stopping ? 0 : segment_targets(volume, segment, job->rebuild->damage);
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
    core_unlock(volume);
}

static size_t count_small(struct segment *const *segments, size_t most)
{
    size_t count = 0;
    while (count < most && segments[count]->copies.size <= SMALL_SHARE)
        count++;
    return count;
}

static int rebuild_shares(struct volume *volume, struct rebuild *rebuild)
{
    struct segment **wanting = mem_zeroed(segments_count(volume), sizeof(struct segment *));
    size_t count = 0;
    struct slot_map map;
    int error = 0;

    for (size_t i = 0; i < segments_count(volume); i++) {
        if (segment_targets(volume, segments_all(volume)[i], rebuild->damage))
            wanting[count++] = segments_all(volume)[i];
    }
    slot_map_open(volume, &map, wanting, count);
    free(wanting);
    for (size_t done = 0, group; done < count; done += group) {
        const size_t small = count_small(map.segments + done, MIN(count - done, SMALL_GROUP));
        struct job job = {volume, rebuild, map.segments + done};
        error =
            progress_tell(volume, rebuild->progress, "rebuilding", map.first[done], map.scan.slots);
        if (error)
            break;
        group = small > IN_FLIGHT ? small : MIN(count - done, GROUP);
        core_unlock(volume);
        thread_each(small > IN_FLIGHT ? SMALL_GROUP : IN_FLIGHT, group, rebuild_segment, &job);
        core_lock(volume);
    }
    slot_map_close(&map);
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
