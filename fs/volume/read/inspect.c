#include "fs/volume/read/inspect.h"

#include "fs/volume/backends/member_calls.h"
#include "fs/volume/backends/members.h"
#include "fs/volume/store/download.h"
#include "pir/audit.h"

#include <stdlib.h>

enum {
    CHUNK_MAX = 256 << 20, /* bytes of share, between two reports of progress */
};

static bool note_scrub(const struct slot_map *map, unsigned node, const uint8_t *failed)
{
    bool news = false;
    for (size_t i = 0; i < map->scan.count; i++) {
        struct segment *segment = map->segments[i];
        for (uint32_t record = 0; segment->copies.changed <= map->tick && record < segment->records;
             record++) {
            size_t slot = map->first[i] + record;
            if (failed[slot / 8] >> slot % 8 & 1)
                news |= segment_mark_bad(segment, record, nodeset_of(node));
        }
    }
    return news;
}

/* A scrub fails every record of a file that it cannot open, and does not say why. Waits. */
static void explain_failed_files(struct volume *volume, const struct slot_map *map, nodeset nodes)
{
    for (size_t i = 0; i < map->scan.count; i++) {
        struct segment *segment = map->segments[i];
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

bool inspect_scrub(struct volume *volume, const struct slot_map *map, nodeset nodes)
{
    const struct scan_set *scan = &map->scan;
    struct batch *batch = batch_new();

    nodes &= scan->live;
    NODESET_EACH (node, nodes) {
        struct task task = scan_set_task(scan, OP_SCRUB, node, 1, 1);
        uint8_t *weights = NULL;
        struct request request = task_request(&task, &weights);
        batch_add(batch, node, scan->nodes[node], &request);
        blob_drop(request.body);
    }
    core_unlock(volume);
    nodeset answered = batch_wait(batch, volume->scheme.code.k, scan->timeout);
    core_lock(volume);

    bool news = answered != nodes;
    members_fail(volume, batch, nodes & ~answered, map->tick);
    answered = members_steady(volume, answered, map->tick);
    NODESET_EACH (node, answered)
        news |= note_scrub(map, node, batch_reply(batch, node)->bytes);
    batch_free(batch);
    if (news)
        explain_failed_files(volume, map, answered);
    return news;
}

/* Frees the audit's batch. */
static bool judge(struct volume *volume, const struct slot_map *map, struct audit audit,
                  nodeset *wrong)
{
    bool judged = nodeset_count(batch_members(audit.batch) & ~audit.failed) > volume->scheme.code.r;
    members_fail(volume, audit.batch, audit.failed, map->tick);
    batch_free(audit.batch);
    *wrong = members_steady(volume, audit.wrong, map->tick);
    return !judged || (audit.conclusive && !audit.wrong);
}

bool inspect_audit(struct volume *volume, const struct slot_map *map, nodeset *wrong)
{
    core_unlock(volume);
    const struct audit audit = audit_run(&map->scan);
    core_lock(volume);
    return judge(volume, map, audit, wrong);
}

static nodeset auditable(const struct volume *volume, const struct segment *segment)
{
    return segment->copies.held & ~members_distrusted(volume);
}

/* A node whose stored shares are all right, and whose audit is still wrong, lies as it answers. */
static void narrow_down(struct volume *volume, struct segment *segment)
{
    struct download download;
    struct slot_map map;
    nodeset wrong = 0;

    slot_map_open(volume, &map, &segment, 1);
    slot_map_set_nodes(volume, &map, auditable(volume, segment));
    if (map.scan.count && !inspect_audit(volume, &map, &wrong)) {
        download_segment(volume, segment, true, &download);
        download_clear(&download);
        members_distrust(volume, wrong & segment->copies.held & ~segment_damaged(segment));
    }
    slot_map_close(&map);
}

static size_t count_sound_shares(const struct volume *volume, const struct slot_map *map)
{
    size_t count = 0;
    for (size_t i = 0; i < map->scan.count; i++) {
        const struct segment *segment = map->segments[i];
        for (uint32_t record = 0; record < segment->records; record++) {
            if (!segment_is_lost(volume, segment, record))
                count +=
                    nodeset_count(segment_intact(segment, record) & ~members_distrusted(volume));
        }
    }
    return count;
}

bool inspect_each(struct volume *volume, const struct slot_map *map)
{
    const size_t before = count_sound_shares(volume, map);
    for (size_t i = 0; i < map->scan.count; i++)
        narrow_down(volume, map->segments[i]);
    return count_sound_shares(volume, map) < before;
}

static nodeset damaged_in(const struct slot_map *map)
{
    nodeset damaged = 0;
    for (size_t i = 0; i < map->scan.count; i++)
        damaged |= segment_damaged(map->segments[i]);
    return damaged;
}

/*
 * Returns whether every node has either found its checksums right or been taken down. Then
 * `*agreed` and `*wrong` are as from inspect_audit.
 */
static bool inspect_in_one_pass(struct volume *volume, const struct slot_map *map,
                                struct inspection *inspection, bool *agreed, nodeset *wrong)
{
    if (inspection->in_two_passes || damaged_in(map) || map->scan.live & members_distrusted(volume))
        return false;
    core_unlock(volume);
    const struct audit audit = audit_verify(&map->scan, inspection->gentle);
    core_lock(volume);

    const nodeset unable = batch_failed_with(audit.batch, -ENOSYS);
    const nodeset open = unable | batch_failed_with(audit.batch, -EBADMSG);
    inspection->in_two_passes = unable != 0;
    if (!open && batch_members(audit.batch)) {
        *agreed = judge(volume, map, audit, wrong);
        return true;
    }
    members_fail(volume, audit.batch, audit.failed & ~open, map->tick);
    batch_free(audit.batch);
    return false;
}

static void inspect_chunk(struct volume *volume, struct slot_map *map,
                          struct inspection *inspection)
{
    const uint64_t tick = volume->tick;
    const nodeset holders = map->segments[0]->copies.held;
    nodeset wrong = 0;
    bool agreed = false;

    slot_map_set_nodes(volume, map, holders);
    if (!inspect_in_one_pass(volume, map, inspection, &agreed, &wrong)) {
        slot_map_set_nodes(volume, map, map->segments[0]->copies.held);
        inspect_scrub(volume, map, map->scan.live);
        slot_map_set_nodes(volume, map, auditable(volume, map->segments[0]));
        agreed = inspect_audit(volume, map, &wrong);
    }
    if (!agreed) {
        inspect_each(volume, map);
        members_distrust(volume, wrong & members_up(volume) & ~damaged_in(map));
    }

    const nodeset covered =
        members_steady(volume, holders & (map->scan.live | members_distrusted(volume)), tick);
    for (size_t i = 0; i < map->scan.count; i++) {
        struct copies *copies = &map->segments[i]->copies;
        if (copies->changed <= tick && !map->scan.segments[i].skip)
            copies->inspected = covered & copies->held;
    }
}

/* A chunk's segments are all on the same nodes, so that none of them has to be skipped. */
static size_t chunk_length(const struct volume *volume, const struct slot_map *all, size_t start)
{
    size_t end = start + 1;
    while (end < all->scan.count &&
           all->segments[end]->copies.held == all->segments[start]->copies.held &&
           (all->first[end] - all->first[start]) * scheme_share_size(&volume->scheme) < CHUNK_MAX)
        end++;
    return end - start;
}

int inspect_segments(struct volume *volume, struct inspection *inspection,
                     struct segment *const *segments, size_t count)
{
    struct segment **due = mem_zeroed(count, sizeof(struct segment *));
    size_t due_count = 0;
    struct slot_map all;
    int error = 0;

    for (size_t i = 0; i < count; i++) {
        if (segments[i]->copies.held & ~segments[i]->copies.inspected)
            due[due_count++] = segments[i];
    }
    slot_map_open(volume, &all, due, due_count);
    free(due);
    for (size_t start = 0; start < all.scan.count;) {
        error = progress_tell(volume, inspection->progress, inspection->stage, all.first[start],
                              all.scan.slots);
        if (error)
            break;
        size_t length = chunk_length(volume, &all, start);
        struct slot_map chunk;
        slot_map_open(volume, &chunk, all.segments + start, length);
        if (chunk.scan.count)
            inspect_chunk(volume, &chunk, inspection);
        slot_map_close(&chunk);
        start += length;
    }
    slot_map_close(&all);
    return error;
}

int inspect_volume(struct volume *volume, const char *stage, const struct progress *progress)
{
    return inspect_segments(volume, &(struct inspection){stage, progress}, segments_all(volume),
                            segments_count(volume));
}
