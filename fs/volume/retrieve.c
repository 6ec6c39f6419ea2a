#include "fs/volume/retrieve.h"

#include "backend/bytes.h"
#include "fs/volume/inspect.h"
#include "fs/volume/recover.h"
#include "fs/volume/survey.h"
#include "pir/round.h"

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
    const struct view *view;
    struct shape shape;
    const size_t *slots;
    struct blob **records;
    const struct round *round;
    atomic_uint spoilt_lane; /* one of them, plus 1; or 0 */
};

/*
 * A query checks only the records in its places. Nodes that alter a record's shares by a codeword
 * spoil no other, so the fault shows just when that record is fetched. A stream unseals them all.
 */
static bool is_streamed(const struct volume *volume, const struct view *view)
{
    return volume->options.verify_all ||
           nodeset_count(view->scope.live) <= scheme_noise(view->scope.scheme);
}

/*
 * A node that stalled or hung up sits out for ten times as long as that wasted. Otherwise two
 * slow ones could take turns, each back in use before the other is given up, and no read would end.
 */
static void bench(struct volume *volume, const struct round *round, int64_t started)
{
    const struct batch *batch = round_batch(round);
    const int64_t wasted = MIN(clock_now() - started, volume->options.timeout);

    NODESET_EACH (node, batch_failed_with(batch, -ETIMEDOUT) | batch_failed_with(batch, -ENOTCONN))
        volume->members[node].benched_until = clock_now() + 10 * wasted;
}

static nodeset without_benched(const struct volume *volume, nodeset nodes)
{
    nodeset rest = 0;
    NODESET_EACH (node, nodes)
        rest |= volume->members[node].benched_until <= clock_now() ? nodeset_of(node) : 0;
    return nodeset_count(rest) > scheme_noise(&volume->scheme) ? rest : nodes;
}

void retrieve_prepare(struct volume *volume, struct view *view, struct bypass *bypass)
{
    view_aim(volume, view, without_benched(volume, view_sound_nodes(volume, view)));
    if (is_streamed(volume, view))
        memset(view->scope.muted, 0, view->scope.slots);
    bypass_update(volume, bypass, view);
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
            slot == ROUND_EMPTY ? NULL : view_locate(trial->view, slot, &record);
        if (segment ? !segment_unseal(trial->volume, segment, record, buffers[place])
                    : !all_zero(buffers[place], size))
            trial->spoilt_lane = (unsigned)lane + 1;
        if (!segment)
            blobs_drop(&trial->records[first + place], 1);
    }
    free(buffers);
}

/*
 * A node that only lacks a file, or cannot read one, is looked at again at once, and can go on with
 * that file muted (safety rule 5).
 */
static void note_failures(struct volume *volume, const struct view *view, const struct round *round)
{
    const struct batch *batch = round_batch(round);
    const nodeset lacking = batch_failed_with(batch, -ENOENT) | batch_failed_with(batch, -EBADMSG);
    const nodeset barred = batch_failed_with(batch, -EACCES) | batch_failed_with(batch, -EPERM) |
                           batch_failed_with(batch, -EIO);
    nodeset again = 0;

    NODESET_EACH (node, members_steady(volume, lacking | barred, view->tick))
        again |= volume->members[node].failures++ < SURVEYS_MAX ? nodeset_of(node) : 0;
    members_fail(volume, batch, round_failed(round) & ~again, view->tick);
    if (again & barred)
        inspect_scrub(volume, view, again & barred);
    if (again)
        survey_run(volume, again, NULL);
}

/* If the outcome is SPOILT and `evidence` is not NULL, the caller frees the round left there. */
static enum outcome attempt(struct trial *trial, nodeset live, int64_t departure,
                            struct round **evidence)
{
    struct volume *volume = trial->volume;
    struct scope scope = trial->view->scope;
    const int64_t started = MAX(clock_now(), departure);

    scope.live = live;
    state_unlock(volume);
    struct round *round = round_run(&scope, trial->shape, trial->slots, departure);
    trial->round = round;
    trial->spoilt_lane = 0;
    if (!round_failed(round))
        thread_each(thread_cores(), trial->shape.lanes, verify_lane, trial);
    state_lock(volume);

    const struct round_cost cost = round_cost(round);
    volume->counters.rounds++;
    volume->counters.record_bytes += shape_size(trial->shape) * scheme_record_size(&volume->scheme);
    volume->counters.query_bytes += cost.query;
    volume->counters.answer_bytes += cost.answer;
    volume->counters.scanned_bytes += cost.scanned;

    enum outcome outcome = round_failed(round)  ? NODES_FAILED
                           : trial->spoilt_lane ? SPOILT
                                                : VERIFIED;
    /*
     * Only a verified round clears a node's count of failures. If any answer did, a node could
     * spoil one try and fail the next, for ever.
     */
    NODESET_EACH (node, outcome == VERIFIED ? live & volume->up : 0)
        volume->members[node].failures = 0;
    bench(volume, round, started);
    if (outcome == NODES_FAILED)
        note_failures(volume, trial->view, round);
    if (outcome != VERIFIED)
        blobs_drop(trial->records, shape_size(trial->shape));
    if (outcome == SPOILT && evidence)
        *evidence = round;
    else
        round_free(round);
    return outcome;
}

/* Every segment is fetched and every record unsealed, whatever is kept. */
static void stream(struct trial *trial)
{
    struct volume *volume = trial->volume;
    const struct view *view = trial->view;
    const struct shape shape = trial->shape;

    for (size_t i = 0; i < view->scope.count && !volume->stopping; i++) {
        struct recovery recovery;
        recover_segment(volume, view->segments[i], false, &recovery);
        volume->counters.streamed_bytes += recovery.downloaded;
        volume->counters.answer_bytes += recovery.downloaded;
        volume->counters.scanned_bytes += recovery.downloaded;
        for (size_t at = 0; at < shape_size(shape); at++) {
            size_t record = trial->slots[at] - view->first[i];
            if (trial->slots[at] != ROUND_EMPTY && record < recovery.count)
                trial->records[at] = blob_hold(recovery.records[record]);
        }
        recovery_clear(&recovery);
    }
    volume->counters.rounds++;
    volume->counters.record_bytes += shape_size(shape) * scheme_record_size(&volume->scheme);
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
            const struct segment *segment = view_locate(trial->view, trial->slots[at], &record);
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
static enum outcome outwit(struct trial *trial)
{
    struct scope fewer = trial->view->scope;
    const nodeset live = fewer.live;
    enum outcome outcome = attempt(trial, live, 0, NULL);

    NODESET_EACH (node, live) {
        fewer.live = live & ~nodeset_of(node);
        if (outcome == SPOILT && round_is_possible(&fewer, trial->shape))
            outcome = attempt(trial, fewer.live, 0, NULL);
    }
    if (outcome == SPOILT)
        stream(trial);
    return outcome == SPOILT ? VERIFIED : outcome;
}

static bool investigate(struct trial *trial, const struct round *evidence)
{
    struct volume *volume = trial->volume;
    const struct view *view = trial->view;
    const unsigned lane = trial->spoilt_lane - 1;
    nodeset wrong = 0;

    if (inspect_scrub(volume, view, view->scope.live))
        return false;
    /* Too many nodes are wrong to be told apart, unless it is in different records. */
    if (!inspect_audit(volume, view, &wrong) && !wrong && inspect_each(volume, view))
        return false;
    members_distrust(volume, wrong);
    if (view->scope.live & ~members_trusted(volume) || outwit(trial) != VERIFIED)
        return false;
    members_distrust(volume, members_steady(volume, blame(trial, evidence, lane), view->tick));
    return true;
}

static bool run_trial(struct trial *trial, int64_t departure)
{
    struct round *evidence = NULL;

    if (is_streamed(trial->volume, trial->view) ||
        !round_is_possible(&trial->view->scope, trial->shape)) {
        state_unlock(trial->volume);
        clock_sleep_until(departure);
        state_lock(trial->volume);
        stream(trial);
        return true;
    }
    enum outcome outcome = attempt(trial, trial->view->scope.live, departure, &evidence);
    bool done = outcome == SPOILT ? investigate(trial, evidence) : outcome == VERIFIED;
    round_free(evidence);
    return done;
}

bool retrieve_round(struct volume *volume, const struct view *view, const struct bypass *bypass,
                    struct shape shape, const size_t *slots, int64_t departure,
                    struct blob **records)
{
    size_t *asked = mem_copy(slots, shape_size(shape) * sizeof *slots);
    struct trial trial = {volume, view, shape, asked, records, NULL, 0};

    for (size_t i = 0; i < shape_size(shape); i++) {
        if (slots[i] != ROUND_EMPTY && view->scope.muted[slots[i]])
            asked[i] = ROUND_EMPTY;
    }
    const bool done = run_trial(&trial, departure);
    for (size_t i = 0; done && i < shape_size(shape); i++) {
        if (asked[i] != slots[i])
            records[i] = blob_hold(bypass_find(bypass, view, slots[i]));
    }
    free(asked);
    return done;
}
