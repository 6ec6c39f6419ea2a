/*
 * by_whole_shares.c for a slice: downloads k shares of all its stretches. The next chunk is on its
 * way while one is decoded, which keeps the disks or the network busy.
 */
#include "codec/decoder.h"
#include "fs/volume/backends/member_calls.h"
#include "fs/volume/backends/members.h"
#include "fs/volume/read/way.h"
#include "fs/volume/store/download.h"
#include "pir/round.h"

#include <stdlib.h>
#include <sys/param.h>

enum {
    CHUNK_BYTES = 12 << 20 /* from all sources together, unless one stretch has more */
};

/* Stretches [first, end) of the slice. */
struct chunk {
    size_t first, end, slots;
    nodeset sources; /* k of them; or none, and then there is one stretch */
    uint64_t tick;
    struct batch *batch;
};

struct job {
    struct volume *volume;
    const struct order *order;
    size_t *places; /* by slot: its index in the order, or ROUND_EMPTY */
    /*
     * Buffers take turns, oldest first. If a record that has no place left its buffer for the very
     * next, the download would be faster wherever no place lies.
     */
    size_t fresh; /* buffers that are still to be taken from the pool, before any is used again */
    struct blob **spare; /* a queue, with room for every slot */
    size_t oldest, spares;

    /* While a chunk is decoded. */
    const struct chunk *chunk;
    struct decoder *decoder;
    struct blob **plain; /* by slot of the chunk */
    bool *sound;         /* likewise */
};

/* Directories first, since what they hold need not cross a wire. */
static nodeset sources_for(const struct volume *volume, const struct segment *segment)
{
    const unsigned k = volume->scheme.code.k;
    nodeset sound = 0;

    NODESET_EACH (node, segment_whole(segment) & members_trusted(volume))
        sound |= members_at(volume, node)->knows_parts ? nodeset_of(node) : 0;
    const nodeset near = nodeset_take(sound & members_near(volume), k);
    return nodeset_count(sound) < k ? 0
                                    : near | nodeset_take(sound & ~near, k - nodeset_count(near));
}

static struct chunk cut_chunk(const struct volume *volume, const struct slot_map *map, size_t first)
{
    const size_t most = CHUNK_BYTES / scheme_share_size(&volume->scheme) / volume->scheme.code.k;
    struct chunk chunk = {first, first, 0, sources_for(volume, map->segments[first]), volume->tick};

    do
        chunk.slots += task_segment_slots(&map->scan.segments[chunk.end++]);
    while (chunk.sources && chunk.end < map->scan.count &&
           chunk.slots + task_segment_slots(&map->scan.segments[chunk.end]) <= most &&
           sources_for(volume, map->segments[chunk.end]) == chunk.sources);
    return chunk;
}

static struct chunk request_chunk(struct volume *volume, const struct slot_map *map, size_t first)
{
    struct chunk chunk = cut_chunk(volume, map, first);
    const size_t count = chunk.end - first;
    struct task_segment *parts = mem_copy(map->scan.segments + first, count * sizeof *parts);

    for (size_t i = 0; i < count; i++)
        parts[i].skip = false;
    chunk.batch = batch_new();
    NODESET_EACH (node, chunk.sources) {
        struct task task = scan_set_task(&map->scan, OP_READ_PARTS, node, 1, 1);
        uint8_t *weights = NULL;
        task.count = count;
        task.segments = parts;
        task.slots = chunk.slots;
        const struct request request = task_request(&task, &weights);
        batch_add(chunk.batch, node, members_at(volume, node)->node, &request);
        blob_drop(request.body);
    }
    free(parts);
    return chunk;
}

/* A node that only has trouble with a file is found out when that segment is downloaded whole. */
static bool await_chunk(struct volume *volume, const struct chunk *chunk)
{
    const struct batch *batch = chunk->batch;

    core_unlock(volume);
    const nodeset answered = batch_wait(chunk->batch, 1, volume->options.timeout);
    core_lock(volume);
    const nodeset excused = batch_failed_with(batch, -ENOENT) | batch_failed_with(batch, -EBADMSG) |
                            batch_failed_with(batch, -EACCES) | batch_failed_with(batch, -EPERM) |
                            batch_failed_with(batch, -EIO);
    members_fail(volume, batch, chunk->sources & ~answered & ~excused, chunk->tick);
    return chunk->sources && answered == chunk->sources;
}

static void decode_record(void *context, size_t index)
{
    const struct job *job = context;
    const struct scheme *scheme = &job->volume->scheme;
    const struct slot_map *map = job->order->map;
    const uint8_t *shares[NODES_MAX];
    uint32_t record = 0;
    const struct segment *segment =
        slot_map_locate(map, map->first[job->chunk->first] + index, &record);

    NODESET_EACH (node, job->chunk->sources)
        shares[node] =
            batch_reply(job->chunk->batch, node)->bytes + index * scheme_share_size(scheme);
    decoder_run(job->decoder, scheme->symbol, shares, job->plain[index]->bytes);
    job->sound[index] = segment_unseal(job->volume, segment, record, job->plain[index]->bytes);
}

static struct blob *take_buffer(struct job *job)
{
    if (!job->fresh && job->oldest < job->spares)
        return job->spare[job->oldest++];
    job->fresh -= job->fresh > 0;
    return blob_pool_take(job->volume->records);
}

static void count_download(struct counters *counters, uint64_t bytes)
{
    counters->streamed_bytes += bytes;
    counters->answer_bytes += bytes;
    counters->scanned_bytes += bytes;
}

static void decode_chunk(struct job *job)
{
    struct volume *volume = job->volume;
    const struct chunk *chunk = job->chunk;
    const size_t *places = job->places + job->order->map->first[chunk->first];

    job->plain = mem_zeroed(chunk->slots, sizeof(struct blob *));
    core_unlock(volume);
    for (size_t i = 0; i < chunk->slots; i++)
        job->plain[i] = take_buffer(job);
    job->decoder = decoder_new(&volume->scheme.code, chunk->sources);
    thread_each(thread_cores(), chunk->slots, decode_record, job);
    decoder_free(job->decoder);
    for (size_t i = 0; i < chunk->slots; i++) {
        if (job->sound[i] && places[i] != ROUND_EMPTY)
            job->order->records[places[i]] = job->plain[i];
        else
            job->spare[job->spares++] = job->plain[i];
    }
    core_lock(volume);
    count_download(job->order->counters, (uint64_t)chunk->slots * volume->scheme.code.k *
                                             scheme_share_size(&volume->scheme));
    free(job->plain);
}

/* Any record that did not unseal brings its whole segment, whether or not it has a place. */
static void mend_stretch(const struct job *job, size_t index)
{
    const struct slot_map *map = job->order->map;
    const struct task_segment *part = &map->scan.segments[index];
    const bool *sound = job->sound + (map->first[index] - map->first[job->chunk->first]);
    struct download download;

    if (!memchr(sound, false, task_segment_slots(part)))
        return;
    download_segment(job->volume, map->segments[index], false, &download);
    count_download(job->order->counters, download.downloaded);
    for (uint32_t i = 0; i < task_segment_slots(part); i++) {
        const size_t place = job->places[map->first[index] + i];
        if (place != ROUND_EMPTY && !sound[i])
            job->order->records[place] = blob_hold(download.records[part->before + i]);
    }
    download_clear(&download);
}

static void finish_chunk(struct job *job, const struct chunk *chunk)
{
    job->chunk = chunk;
    job->sound = mem_zeroed(chunk->slots, sizeof *job->sound);
    if (await_chunk(job->volume, chunk))
        decode_chunk(job);
    batch_free(chunk->batch);
    for (size_t i = chunk->first; i < chunk->end && !job->volume->stopping; i++)
        mend_stretch(job, i);
    free(job->sound);
}

void by_share_parts(struct volume *volume, const struct order *order)
{
    const struct slot_map *map = order->map;
    struct job job = {volume, order, mem_zeroed(map->scan.slots, sizeof *job.places)};

    job.fresh = shape_size(order->shape) + CHUNK_BYTES / scheme_record_size(&volume->scheme);
    job.spare = mem_zeroed(map->scan.slots, sizeof(struct blob *));
    for (size_t slot = 0; slot < map->scan.slots; slot++)
        job.places[slot] = ROUND_EMPTY;
    for (size_t i = 0; i < shape_size(order->shape); i++) {
        if (order->slots[i] != ROUND_EMPTY)
            job.places[order->slots[i]] = i;
    }
    for (struct chunk next = request_chunk(volume, map, 0); next.batch;) {
        const struct chunk chunk = next;
        const bool last = chunk.end == map->scan.count || volume->stopping;
        next = last ? (struct chunk){0} : request_chunk(volume, map, chunk.end);
        finish_chunk(&job, &chunk);
    }
    blobs_drop(job.spare + job.oldest, job.spares - job.oldest);
    free(job.spare);
    free(job.places);
}
