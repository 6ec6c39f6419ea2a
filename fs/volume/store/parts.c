#include "fs/volume/store/parts.h"

#include "backend/task.h"
#include "codec/decoder.h"
#include "fs/volume/backends/member_calls.h"
#include "fs/volume/backends/members.h"
#include "fs/volume/store/download.h"

#include <stdlib.h>

enum {
    CHUNK_BYTES = 12 << 20, /* from all sources together, unless one part has more */
    SIT_OUT = 5 * 60 * 1000,
};

/* One try at a chunk: a request to each of k backends, or to none if there are too few. */
struct attempt {
    nodeset sources, answered;
    uint64_t tick;
    struct batch *batch;
};

/* A few parts, which the same backends serve. */
struct chunk {
    const struct part *parts;
    size_t count, records;
    struct attempt attempt;
};

/* One record of a chunk. */
struct item {
    struct segment *segment;
    uint32_t record;
    bool sound;
    nodeset wrong; /* in the first attempt, as a later one has shown */
};

struct downloading {
    struct volume *volume;
    const struct parts_job *job;
    uint64_t downloaded;
    size_t fresh;        /* buffers that are still to be made, before any is used again */
    struct blob **spare; /* a queue, with room for every record of the list */
    size_t oldest, spares;
};

struct decoding {
    const struct downloading *downloading;
    const struct attempt *attempt;
    const struct attempt *earlier; /* which gave wrong records; or NULL */
    struct decoder *decoder;
    struct item *items;
    struct blob **records;
};

void parts_add(struct parts *parts, struct segment *segment, uint32_t record)
{
    struct part *last = parts->count ? &parts->all[parts->count - 1] : NULL;

    if (last && last->segment == segment && last->first + last->count == record) {
        last->count++;
        return;
    }
    parts->all = mem_grow(parts->all, parts->count, sizeof *parts->all);
    parts->all[parts->count++] = (struct part){segment, record, 1};
}

static nodeset servers(const struct volume *volume)
{
    nodeset nodes = 0;
    NODESET_EACH (node, members_trusted(volume))
        nodes |= members_at(volume, node)->knows_parts ? nodeset_of(node) : 0;
    return nodes;
}

bool parts_are_served(const struct volume *volume)
{
    return nodeset_count(servers(volume)) >= volume->scheme.code.k;
}

static nodeset holders_of(const struct part *part)
{
    nodeset holders = part->segment->copies.held & ~part->segment->copies.spoilt;
    for (uint32_t i = 0; part->segment->bad && i < part->count; i++)
        holders &= segment_intact(part->segment, part->first + i);
    return holders;
}

static nodeset without_suspects(const struct volume *volume, nodeset nodes)
{
    const nodeset rest = nodes & ~members_sitting_out(volume);
    return nodeset_count(rest) >= volume->scheme.code.k ? rest : nodes;
}

/* A node that lies at will would otherwise have every list downloaded twice, or in whole segments.
 */
static void suspect(struct volume *volume, nodeset nodes)
{
    NODESET_EACH (node, nodes)
        members_sit_out(volume, node, clock_now() + SIT_OUT);
}

/* k of them, or none. Local disks come first, since what they hold need not cross a wire. */
static nodeset choose_sources(const struct volume *volume, nodeset holders)
{
    const unsigned k = volume->scheme.code.k;
    const nodeset able = without_suspects(volume, holders & servers(volume));
    const nodeset near = nodeset_take(able & members_near(volume), k);

    return nodeset_count(able) < k ? 0 : near | nodeset_take(able & ~near, k - nodeset_count(near));
}

static struct attempt start(struct volume *volume, const struct chunk *chunk, nodeset sources)
{
    const struct scheme *scheme = &volume->scheme;
    struct attempt attempt = {sources, 0, volume->tick, batch_new()};
    struct task_segment *listed = mem_zeroed(chunk->count, sizeof *listed);

    for (size_t i = 0; i < chunk->count; i++) {
        const struct part *part = &chunk->parts[i];
        memcpy(listed[i].id, part->segment->id, SEGMENT_ID_SIZE);
        listed[i].records = part->segment->records;
        listed[i].before = part->first;
        listed[i].after = part->segment->records - part->first - part->count;
    }
    NODESET_EACH (node, sources) {
        const struct task task = {OP_READ_PARTS, node,   scheme->code.alpha, scheme->symbol, 1, 1,
                                  chunk->count,  listed, chunk->records};
        uint8_t *weights = NULL;
        const struct request request = task_request(&task, &weights);
        batch_add(attempt.batch, node, members_at(volume, node)->node, &request);
        blob_drop(request.body);
    }
    free(listed);
    return attempt;
}

/* Starts the chunk that begins with part `first`. */
static struct chunk start_chunk(struct volume *volume, const struct parts *parts, size_t first)
{
    const size_t most = CHUNK_BYTES / scheme_share_size(&volume->scheme) / volume->scheme.code.k;
    struct chunk chunk = {parts->all + first};
    const nodeset sources = choose_sources(volume, holders_of(chunk.parts));

    do
        chunk.records += chunk.parts[chunk.count++].count;
    while (sources && first + chunk.count < parts->count &&
           chunk.records + chunk.parts[chunk.count].count <= most &&
           choose_sources(volume, holders_of(&chunk.parts[chunk.count])) == sources);
    chunk.attempt = start(volume, &chunk, sources);
    return chunk;
}

/* A node that has trouble with one file stays up (safety rule 5). Waits. */
static bool await(struct downloading *downloading, const struct chunk *chunk,
                  struct attempt *attempt)
{
    struct volume *volume = downloading->volume;
    const struct batch *batch = attempt->batch;

    core_unlock(volume);
    attempt->answered = batch_wait(attempt->batch, 1, volume->options.timeout);
    core_lock(volume);
    const nodeset excused = batch_failed_with(batch, -ENOENT) | batch_failed_with(batch, -EBADMSG) |
                            batch_failed_with(batch, -EACCES) | batch_failed_with(batch, -EPERM) |
                            batch_failed_with(batch, -EIO);
    members_fail(volume, batch, attempt->sources & ~attempt->answered & ~excused, attempt->tick);
    suspect(volume, members_steady(volume, excused, attempt->tick));
    downloading->downloaded += (uint64_t)nodeset_count(attempt->answered) * chunk->records *
                               scheme_share_size(&volume->scheme);
    return attempt->sources && attempt->answered == attempt->sources;
}

static const uint8_t *share_in(const struct volume *volume, const struct attempt *attempt,
                               unsigned node, size_t index)
{
    return batch_reply(attempt->batch, node)->bytes + index * scheme_share_size(&volume->scheme);
}

static nodeset find_wrong(const struct volume *volume, const struct attempt *attempt, size_t index,
                          const uint8_t *sealed)
{
    const struct scheme *scheme = &volume->scheme;
    uint8_t *share = mem_aligned(scheme_share_size(scheme));
    uint8_t *shares[NODES_MAX];
    nodeset wrong = 0;

    NODESET_EACH (node, attempt->answered) {
        shares[node] = share;
        code_encode(&scheme->code, scheme->symbol, sealed, nodeset_of(node), shares);
        if (memcmp(share, share_in(volume, attempt, node, index), scheme_share_size(scheme)) != 0)
            wrong |= nodeset_of(node);
    }
    free(share);
    return wrong;
}

static void decode_record(void *context, size_t index)
{
    const struct decoding *job = context;
    const struct volume *volume = job->downloading->volume;
    struct item *item = &job->items[index];
    const uint8_t *shares[NODES_MAX];

    if (item->sound)
        return;
    struct blob *scratch = blob_pool_take(volume->records);
    const bool keeps_sealed = job->downloading->job->sealed;
    uint8_t *sealed = keeps_sealed ? job->records[index]->bytes : scratch->bytes;
    uint8_t *plain = keeps_sealed ? scratch->bytes : job->records[index]->bytes;

    NODESET_EACH (node, job->attempt->sources)
        shares[node] = share_in(volume, job->attempt, node, index);
    decoder_run(job->decoder, volume->scheme.symbol, shares, sealed);
    item->sound = segment_unseal_to(volume, item->segment, item->record, sealed, plain);
    if (item->sound && job->earlier)
        item->wrong = find_wrong(volume, job->earlier, index, sealed);
    blob_drop(scratch);
}

/* Waits. Returns whether all the records are sound now. */
static bool decode(struct decoding *job, size_t count)
{
    struct volume *volume = job->downloading->volume;
    bool sound = true;

    core_unlock(volume);
    job->decoder = decoder_new(&volume->scheme.code, job->attempt->sources);
    thread_each(thread_cores(), count, decode_record, job);
    decoder_free(job->decoder);
    core_lock(volume);
    for (size_t i = 0; i < count; i++)
        sound &= job->items[i].sound;
    return sound;
}

/* Asks others in place of those that failed or, if none did, in place of all. Waits. */
static void try_elsewhere(struct downloading *downloading, const struct chunk *chunk,
                          struct decoding *job)
{
    struct volume *volume = downloading->volume;
    const struct attempt *first = &chunk->attempt;
    const nodeset failed = first->sources & ~first->answered;
    nodeset holders = ~(failed ? failed : first->sources);

    for (size_t i = 0; i < chunk->count; i++)
        holders &= holders_of(&chunk->parts[i]);
    struct attempt second = start(volume, chunk, choose_sources(volume, holders));
    struct decoding again = *job;

    again.attempt = &second;
    again.earlier = failed ? NULL : first;
    if (await(downloading, chunk, &second))
        decode(&again, chunk->records);
    batch_free(second.batch);
}

static void note_wrong(struct volume *volume, const struct item *item, uint64_t tick)
{
    const nodeset wrong = members_steady(volume, item->wrong, tick);

    if (item->segment->copies.changed > tick)
        return;
    segment_mark_bad(item->segment, item->record, wrong);
    suspect(volume, wrong);
}

/* The last resort tries every backend and every set of them, and notes what it finds. Waits. */
static void try_whole_segment(struct downloading *downloading, const struct part *part,
                              const struct decoding *job, size_t first)
{
    struct volume *volume = downloading->volume;
    struct download download = {0};

    for (size_t i = first; i < first + part->count; i++) {
        struct item *item = &job->items[i];
        uint8_t *bytes = job->records[i]->bytes;
        if (item->sound || segment_is_lost(volume, part->segment, item->record))
            continue;
        if (!download.records)
            download_segment(volume, part->segment, false, &download);
        const struct blob *plain = download.records[item->record];
        if (!plain)
            continue;
        item->sound = true;
        segment_seal(volume, part->segment, item->record, plain->bytes, bytes);
        item->wrong = find_wrong(volume, job->attempt, i, bytes);
        if (!downloading->job->sealed)
            memcpy(bytes, plain->bytes, plain->size);
    }
    downloading->downloaded += download.downloaded;
    download_clear(&download);
}

static struct blob *take_buffer(struct downloading *downloading)
{
    if (!downloading->fresh && downloading->oldest < downloading->spares)
        return downloading->spare[downloading->oldest++];
    downloading->fresh -= downloading->fresh > 0;
    return blob_pool_take(downloading->volume->records);
}

static bool finish_chunk(struct downloading *downloading, struct chunk *chunk, size_t first)
{
    struct item *items = mem_zeroed(chunk->records, sizeof *items);
    struct blob **records = mem_zeroed(chunk->records, sizeof(struct blob *));
    struct decoding job = {downloading, &chunk->attempt, .items = items, .records = records};

    for (size_t i = 0, at = 0; i < chunk->count; i++) {
        for (uint32_t j = 0; j < chunk->parts[i].count; j++, at++) {
            items[at] = (struct item){chunk->parts[i].segment, chunk->parts[i].first + j};
            records[at] = take_buffer(downloading);
        }
    }
    if (!await(downloading, chunk, &chunk->attempt) || !decode(&job, chunk->records))
        try_elsewhere(downloading, chunk, &job);
    for (size_t i = 0, at = 0; i < chunk->count; at += chunk->parts[i++].count)
        try_whole_segment(downloading, &chunk->parts[i], &job, at);
    for (size_t i = 0; i < chunk->records; i++) {
        note_wrong(downloading->volume, &items[i], chunk->attempt.tick);
        if (!items[i].sound)
            blobs_drop(&records[i], 1);
    }

    const bool more =
        downloading->job->take(downloading->job->context, first, chunk->records, records);
    for (size_t i = 0; i < chunk->records; i++) {
        if (records[i])
            downloading->spare[downloading->spares++] = records[i];
    }
    free(records);
    free(items);
    return more;
}

uint64_t parts_download(struct volume *volume, const struct parts_job *job)
{
    const struct parts *parts = &job->parts;
    struct downloading downloading = {volume, job};
    struct chunk next = parts->count ? start_chunk(volume, parts, 0) : (struct chunk){0};
    size_t total = 0;
    bool more = true;

    for (size_t i = 0; i < parts->count; i++)
        total += parts->all[i].count;
    downloading.fresh =
        job->kept ? job->kept + CHUNK_BYTES / scheme_record_size(&volume->scheme) : 0;
    downloading.spare = mem_zeroed(total, sizeof(struct blob *));
    for (size_t done = 0, started = next.count; more && next.count;) {
        struct chunk chunk = next;
        next = started < parts->count ? start_chunk(volume, parts, started) : (struct chunk){0};
        started += next.count;
        more = finish_chunk(&downloading, &chunk, done);
        done += chunk.records;
        batch_free(chunk.attempt.batch);
    }
    if (next.count)
        await(&downloading, &next, &next.attempt);
    batch_free(next.attempt.batch);
    blobs_drop(downloading.spare + downloading.oldest, downloading.spares - downloading.oldest);
    free(downloading.spare);
    return downloading.downloaded;
}
