/* Reading by private queries, which each node answers in one pass over its share. */
#include "fs/volume/backends/member_calls.h"
#include "fs/volume/backends/members.h"
#include "fs/volume/backends/survey.h"
#include "fs/volume/read/inspect.h"
#include "fs/volume/read/way.h"
#include "pir/plan.h"
#include "pir/round.h"
#include "util/bytes.h"

#include <stdlib.h>
#include <sys/param.h>

enum {
    SURVEYS_MAX = 2, /* of a node that keeps failing, before it is left to the watcher */
};

enum outcome {
    VERIFIED,
    NODES_FAILED,
    SPOILT
};

struct trial {
    struct volume *volume;
    const struct order *order;
    const struct slot_map *map;
    struct shape shape;
    const size_t *slots;
    struct blob **records;
    const struct round *round;
    atomic_uint spoilt_lane; /* one of them, plus 1; or 0 */
};

/*
 * A node that stalled or hung up sits out for ten times as long as that wasted. Otherwise two
 * slow ones could take turns, each back in use before the other is given up, and no read would end.
 */
static void sit_out(struct volume *volume, const struct round *round, int64_t started)
{
    const struct batch *batch = round_batch(round);
    const int64_t wasted = MIN(clock_now() - started, volume->options.timeout);

    NODESET_EACH (node, batch_failed_with(batch, -ETIMEDOUT) | batch_failed_with(batch, -ENOTCONN))
        members_sit_out(volume, node, clock_now() + 10 * wasted);
}

static void verify_lane(void *context, size_t lane)
{
    struct trial *trial = context;
    const size_t size = scheme_record_size(&trial->volume->scheme);
    const size_t first = lane * trial->shape.places;
    uint8_t **buffers = mem_zeroed(trial->shape.places, sizeof *buffers);

    for (size_t place = 0; place < trial->shape.places; place++) {
        trial->records[first + place] = blob_pool_take(trial->volume->records);
        buffers[place] = trial->records[first + place]->bytes;
    }
    round_decode(trial->round, (unsigned)lane, buffers);
    for (size_t place = 0; place < trial->shape.places; place++) {
        const size_t slot = trial->slots[first + place];
        uint32_t record = 0;
        const struct segment *segment =
            slot == ROUND_EMPTY ? NULL : slot_map_locate(trial->map, slot, &record);
        if (segment ? !segment_unseal(trial->volume, segment, record, buffers[place])
                    : !all_zero(buffers[place], size))
            trial->spoilt_lane = (unsigned)lane + 1;
        /* Or a node could time whether the records that it had damaged were in a slice. */
        if (!segment && trial->map->whole)
            segment_unseal(trial->volume, trial->map->segments[0], 0, buffers[place]);
        if (!segment)
            blobs_drop(&trial->records[first + place], 1);
    }
    free(buffers);
}

/*
 * A node that only lacks a file, or cannot read one, is looked at again at once, and can go on with
 * that file muted (safety rule 5).
 */
static void note_failures(struct volume *volume, const struct slot_map *map,
                          const struct round *round)
{
    const struct batch *batch = round_batch(round);
    const nodeset lacking = batch_failed_with(batch, -ENOENT) | batch_failed_with(batch, -EBADMSG);
    const nodeset barred = batch_failed_with(batch, -EACCES) | batch_failed_with(batch, -EPERM) |
                           batch_failed_with(batch, -EIO);
    nodeset again = 0;

    NODESET_EACH (node, members_steady(volume, lacking | barred, map->tick))
        again |= members_count_failure(volume, node) <= SURVEYS_MAX ? nodeset_of(node) : 0;
    members_fail(volume, batch, round_failed(round) & ~again, map->tick);
    if (again & barred)
        inspect_scrub(volume, slot_map_whole(map), again & barred);
    if (again)
        survey_run(volume, again, NULL);
}

/* If the outcome is SPOILT and `evidence` is not NULL, the caller frees the round left there. */
static enum outcome attempt(struct trial *trial, nodeset live, int64_t departure,
                            struct round **evidence)
{
    struct volume *volume = trial->volume;
    struct scan_set scan = trial->map->scan;
    const int64_t started = MAX(clock_now(), departure);

    scan.live = live;
    core_unlock(volume);
    struct round *round = round_run(&scan, trial->shape, trial->slots, departure);
    trial->round = round;
    trial->spoilt_lane = 0;
    if (!round_failed(round))
        thread_each(thread_cores(), trial->shape.lanes, verify_lane, trial);
    core_lock(volume);

    const struct round_cost cost = round_cost(round);
    trial->order->counters->rounds += !trial->map->whole;
    trial->order->counters->record_bytes +=
        shape_size(trial->shape) * scheme_record_size(&volume->scheme);
    trial->order->counters->query_bytes += cost.query;
    trial->order->counters->answer_bytes += cost.answer;
    trial->order->counters->scanned_bytes += cost.scanned;

    enum outcome outcome = round_failed(round)  ? NODES_FAILED
                           : trial->spoilt_lane ? SPOILT
                                                : VERIFIED;
    /*
     * Only a verified round clears a node's count of failures. If any answer did, a node could
     * spoil one try and fail the next, for ever.
     */
    if (outcome == VERIFIED)
        members_clear_failures(volume, live & members_up(volume));
    sit_out(volume, round, started);
    if (outcome == NODES_FAILED)
        note_failures(volume, trial->map, round);
    if (outcome != VERIFIED)
        blobs_drop(trial->records, shape_size(trial->shape));
    if (outcome == SPOILT && evidence)
        *evidence = round;
    else
        round_free(round);
    return outcome;
}

/* Now that the lane's true records are known, the spoilt round shows who lied in it. */
static nodeset blame(const struct trial *trial, const struct round *evidence, unsigned lane)
{
    const size_t size = scheme_record_size(&trial->volume->scheme);
    uint8_t *sealed = mem_zeroed(trial->shape.places, size);
    const uint8_t **records = mem_zeroed(trial->shape.places, sizeof *records);
    bool known = true;

    for (size_t place = 0; place < trial->shape.places; place++) {
        const size_t at = (size_t)lane * trial->shape.places + place;
        uint32_t record = 0;
        records[place] = sealed + place * size;
        known &= trial->records[at] || trial->slots[at] == ROUND_EMPTY;
        if (trial->records[at]) {
            const struct segment *segment = slot_map_locate(trial->map, trial->slots[at], &record);
            segment_seal(trial->volume, segment, record, trial->records[at]->bytes,
                         sealed + place * size);
        }
    }
    nodeset wrong = known ? round_blame(evidence, lane, records) : 0;
    free(records);
    free(sealed);
    return wrong;
}

/* The shares are sound, so some node lies in rounds alone. Gets the truth without its help. */
static enum outcome retry_without_liar(struct trial *trial)
{
    struct scan_set fewer = trial->map->scan;
    const nodeset live = fewer.live;
    enum outcome outcome = attempt(trial, live, 0, NULL);

    NODESET_EACH (node, live) {
        fewer.live = live & ~nodeset_of(node);
        if (outcome == SPOILT && round_is_possible(&fewer, trial->shape))
            outcome = attempt(trial, fewer.live, 0, NULL);
    }
    if (outcome == SPOILT)
        way_by_whole_shares.bring(trial->volume, trial->order);
    return outcome == SPOILT ? VERIFIED : outcome;
}

static bool investigate(struct trial *trial, const struct round *evidence)
{
    struct volume *volume = trial->volume;
    const struct slot_map *map = slot_map_whole(trial->map);
    const unsigned lane = trial->spoilt_lane - 1;
    nodeset wrong = 0;

    if (inspect_scrub(volume, map, map->scan.live))
        return false;
    /* Too many nodes are wrong to be told apart, unless it is in different records. */
    if (!inspect_audit(volume, map, &wrong) && !wrong && inspect_each(volume, map))
        return false;
    members_distrust(volume, wrong);
    if (map->scan.live & ~members_trusted(volume) || retry_without_liar(trial) != VERIFIED)
        return false;
    members_distrust(volume, members_steady(volume, blame(trial, evidence, lane), map->tick));
    return true;
}

/*
 * A query makes the client download the share of each such backend, and k shares hold everything.
 */
static bool saves_traffic(const struct volume *volume, nodeset live)
{
    unsigned downloads = 0;

    NODESET_EACH (node, live)
        downloads += node_scans_remotely(members_at(volume, node)->node);
    return downloads <= volume->scheme.code.k;
}

/*
 * A query checks only the records in its places. Nodes that alter a record's shares by a codeword
 * spoil no other, so the fault shows just when that record is fetched. `verify_all` forbids that.
 */
static bool is_available(const struct volume *volume, nodeset live)
{
    return !volume->options.verify_all && !volume->options.hints_only &&
           nodeset_count(live) > scheme_noise(&volume->scheme) && saves_traffic(volume, live);
}

/*
 * For a large round, k shares are less to read from directories than all n. From nodes they are
 * less to download than the answers, once the round is for most of the volume.
 */
static bool beats_whole_shares(const struct volume *volume, const struct order *order)
{
    const struct scan_set *scan = &order->map->scan;
    const struct code *code = &volume->scheme.code;
    const unsigned live = nodeset_count(scan->live);
    const size_t rows = plan_rows(&volume->scheme, live, order->shape.places);

    return nodeset_count(scan->live & members_near(volume)) < code->k &&
           rows * order->shape.lanes * live < scan->slots * code->k * code->alpha;
}

static bool takes(const struct volume *volume, const struct order *order)
{
    return round_is_possible(&order->map->scan, order->shape) &&
           (!order->map->whole || beats_whole_shares(volume, order));
}

static bool bring(struct volume *volume, const struct order *order)
{
    struct trial trial = {volume, order, order->map, order->shape, order->slots, order->records};
    struct round *evidence = NULL;

    const enum outcome outcome =
        attempt(&trial, order->map->scan.live, order->departure, &evidence);
    const bool done = outcome == SPOILT ? investigate(&trial, evidence) : outcome == VERIFIED;
    round_free(evidence);
    return done;
}

const struct way way_by_queries = {is_available, takes, bring, .needs_every_share = true};
