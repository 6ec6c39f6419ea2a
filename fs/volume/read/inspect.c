#include "fs/volume/read/inspect.h"

#include "fs/volume/backends/member_calls.h"
#include "fs/volume/backends/members.h"
#include "fs/volume/store/download.h"
#include "pir/audit.h"

enum {
    CHUNK_MAX = 256 << 20, /* bytes of share, between two reports of progress */
};

static bool note_scrub(const struct view *view, unsigned node, const uint8_t *failed)
{
    bool news = false;
    for (size_t i = 0; i < view->scope.count; i++) {
        struct segment *segment = view->segments[i];
        for (uint32_t record = 0;
             segment->copies.changed <= view->tick && record < segment->records; record++) {
            size_t slot = view->first[i] + record;
            if (failed[slot / 8] >> slot % 8 & 1)
                news |= segment_mark_bad(segment, record, nodeset_of(node));
        }
    }
    return news;
}

/* A scrub fails every record of a file that it cannot open, and does not say why. Waits. */
static void explain_failed_files(struct volume *volume, const struct view *view, nodeset nodes)
{
    for (size_t i = 0; i < view->scope.count; i++) {
        struct segment *segment = view->segments[i];
        nodeset suspects = segment->bad ? nodes & segment->copies.held : 0;
        if (!suspects)
            continue;
        const struct request request = request_for(OP_DIGEST, segment->copies.name, NULL);
        const uint64_t tick = volume->tick;
        struct batch *batch = NULL;

        for (uint32_t record = 0; record < segment->records; record++)
            suspects &= segment->bad[record];
        const nodeset readable = members_call(volume, suspects, &request, NULL, &batch);
        NODESET_EACH (node, batch_members(batch) & ~readable)
            copies_note_failure(volume, &segment->copies, node, batch_error(batch, node), tick);
        segment_clear_damage(segment, suspects & ~segment->copies.held);
        batch_free(batch);
    }
}

bool inspect_scrub(struct volume *volume, const struct view *view, nodeset nodes)
{
    const struct scope *scope = &view->scope;
    struct batch *batch = batch_new();

    nodes &= scope->live;
    NODESET_EACH (node, nodes) {
        struct task task = scope_task(scope, OP_SCRUB, node, 1, 1);
        uint8_t *weights = NULL;
        struct request request = task_request(&task, &weights);
        batch_add(batch, node, scope->nodes[node], &request);
        blob_drop(request.body);
    }
    state_unlock(volume);
    nodeset answered = batch_wait(batch, volume->scheme.code.k, scope->timeout);
    state_lock(volume);

    bool news = answered != nodes;
    members_fail(volume, batch, nodes & ~answered, view->tick);
    answered = members_steady(volume, answered, view->tick);
    NODESET_EACH (node, answered)
        news |= note_scrub(view, node, batch_reply(batch, node)->bytes);
    batch_free(batch);
    if (news)
        explain_failed_files(volume, view, answered);
    return news;
}

bool inspect_audit(struct volume *volume, const struct view *view, nodeset *wrong)
{
    state_unlock(volume);
    struct audit audit = audit_run(&view->scope);
    state_lock(volume);

    bool judged = nodeset_count(batch_members(audit.batch) & ~audit.failed) > volume->scheme.code.r;
    members_fail(volume, audit.batch, audit.failed, view->tick);
    batch_free(audit.batch);
    *wrong = members_steady(volume, audit.wrong, view->tick);
    return !judged || (audit.conclusive && !audit.wrong);
}

static nodeset auditable(const struct volume *volume, const struct segment *segment)
{
    return segment->copies.held & ~members_distrusted(volume);
}

/* A node whose stored shares are all right, and whose audit is still wrong, lies as it answers. */
static void narrow_down(struct volume *volume, struct segment *segment)
{
    struct recovery recovery;
    struct view view;
    nodeset wrong = 0;

    view_open(volume, &view, &segment, 1);
    view_aim(volume, &view, auditable(volume, segment));
    if (view.scope.count && !inspect_audit(volume, &view, &wrong)) {
        recover_segment(volume, segment, true, &recovery);
        recovery_clear(&recovery);
        members_distrust(volume, wrong & segment->copies.held & ~segment_damaged(segment));
    }
    view_close(&view);
}

static size_t count_sound_shares(const struct volume *volume, const struct view *view)
{
    size_t count = 0;
    for (size_t i = 0; i < view->scope.count; i++) {
        const struct segment *segment = view->segments[i];
        for (uint32_t record = 0; record < segment->records; record++) {
            if (!segment_is_lost(volume, segment, record))
                count +=
                    nodeset_count(segment_intact(segment, record) & ~members_distrusted(volume));
        }
    }
    return count;
}

bool inspect_each(struct volume *volume, const struct view *view)
{
    const size_t before = count_sound_shares(volume, view);
    for (size_t i = 0; i < view->scope.count; i++)
        narrow_down(volume, view->segments[i]);
    return count_sound_shares(volume, view) < before;
}

static nodeset damaged_in(const struct view *view)
{
    nodeset damaged = 0;
    for (size_t i = 0; i < view->scope.count; i++)
        damaged |= segment_damaged(view->segments[i]);
    return damaged;
}

static void inspect_chunk(struct volume *volume, struct view *view,
                          const struct inspection *inspection)
{
    nodeset wrong = 0;

    view_aim(volume, view, view->segments[0]->copies.held);
    inspect_scrub(volume, view, inspection->scrubbed);
    if (!inspection->audit_all && !damaged_in(view))
        return;
    view_aim(volume, view, auditable(volume, view->segments[0]));
    if (inspect_audit(volume, view, &wrong))
        return;
    inspect_each(volume, view);
    members_distrust(volume, wrong & members_up(volume) & ~damaged_in(view));
}

/* A chunk's segments are all on the same nodes, so that none of them has to be skipped. */
static size_t chunk_length(const struct volume *volume, const struct view *all, size_t start)
{
    size_t end = start + 1;
    while (end < all->scope.count &&
           all->segments[end]->copies.held == all->segments[start]->copies.held &&
           (all->first[end] - all->first[start]) * scheme_share_size(&volume->scheme) < CHUNK_MAX)
        end++;
    return end - start;
}

int inspect_volume(struct volume *volume, const struct inspection *inspection)
{
    struct view all;
    int error = 0;

    view_open(volume, &all, segments_all(volume), segments_count(volume));
    for (size_t start = 0; start < all.scope.count;) {
        error = progress_tell(volume, inspection->progress, inspection->stage, all.first[start],
                              all.scope.slots);
        if (error)
            break;
        size_t length = chunk_length(volume, &all, start);
        struct view chunk;
        view_open(volume, &chunk, all.segments + start, length);
        if (chunk.scope.count)
            inspect_chunk(volume, &chunk, inspection);
        view_close(&chunk);
        start += length;
    }
    view_close(&all);
    return error;
}
