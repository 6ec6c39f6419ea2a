#include "fs/volume/store/segment.h"

#include "fs/volume/backends/member_calls.h"
#include "fs/volume/backends/members.h"
#include "fs/volume/catalog/extent_rows.h"
#include "fs/volume/catalog/segment_rows.h"
#include "fs/volume/store/cache.h"

#include <stdlib.h>

struct segments {
    size_t count;
    struct segment **all;
    uint64_t live, records;
};

struct segments *segments_new(void)
{
    return mem_zeroed(1, sizeof(struct segments));
}

struct segment *const *segments_all(const struct volume *volume)
{
    return volume->segments->all;
}

size_t segments_count(const struct volume *volume)
{
    return volume->segments->count;
}

uint64_t segments_live(const struct volume *volume)
{
    return volume->segments->live;
}

uint64_t segments_records(const struct volume *volume)
{
    return volume->segments->records;
}

struct segment *segments_add(struct volume *volume, uint64_t number, const uint8_t *id)
{
    struct segments *table = volume->segments;
    struct segment *segment = mem_zeroed(1, sizeof *segment);

    segment->number = number;
    memcpy(segment->id, id, SEGMENT_ID_SIZE);
    share_name(id, segment->copies.name);
    table->all = mem_grow(table->all, table->count, sizeof(struct segment *));
    table->all[table->count++] = segment;
    return segment;
}

void segment_set_records(struct volume *volume, struct segment *segment, uint32_t records)
{
    volume->segments->records += records - segment->records;
    segment->records = records;
    struct share share = segment_share(volume, segment, 0);
    segment->copies.size = share_file_size(&share);
}

void segment_add_live(struct volume *volume, uint64_t number, int64_t bytes)
{
    struct segment *segment = segments_find(volume, number);

    segment->live += (uint64_t)bytes;
    segment->packed &= bytes >= 0;
    volume->segments->live += (uint64_t)bytes;
}

bool segments_make_sense(const struct volume *volume, struct catalog *catalog)
{
    const size_t stride = scheme_share_size(&volume->scheme) + SHARE_CHECKSUM_SIZE;
    return segment_rows_make_sense(catalog, volume->payload, FILE_SIZE_MAX / stride);
}

static bool count_as_live(const struct extent *extent, void *volume)
{
    segment_add_live(volume, extent->segment, (int64_t)extent->length);
    return false;
}

void segments_load(struct volume *volume)
{
    size_t count = 0;
    struct segment_row *rows = segment_rows_all(volume->catalog, &count);

    for (size_t i = 0; i < count; i++) {
        struct segment *segment = segments_add(volume, rows[i].number, rows[i].id);
        segment->state = SEGMENT_STORED;
        segment->copies.away = members_all(volume);
        segment_set_records(volume, segment, rows[i].records);
    }
    free(rows);
    extent_rows_select(volume->catalog, count_as_live, volume);
}

size_t segments_search(const struct volume *volume, uint64_t number)
{
    size_t low = 0;
    for (size_t high = volume->segments->count; low < high;) {
        const size_t middle = (low + high) / 2;
        if (volume->segments->all[middle]->number < number)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

struct segment *segments_find(const struct volume *volume, uint64_t number)
{
    const size_t index = segments_search(volume, number);
    struct segment *found = index < volume->segments->count ? volume->segments->all[index] : NULL;
    return found && found->number == number && found->state != SEGMENT_RETIRED ? found : NULL;
}

nodeset segments_holders(const struct volume *volume, struct segment_range range)
{
    const size_t end = segments_search(volume, range.end);
    nodeset holders = members_up(volume);

    for (size_t i = segments_search(volume, range.first); i < end; i++) {
        if (volume->segments->all[i]->state == SEGMENT_STORED)
            holders &= segment_whole(volume->segments->all[i]);
    }
    return holders;
}

void segment_retire(struct volume *volume, struct segment *segment, uint64_t first_uncommitted)
{
    segment->state = SEGMENT_RETIRED;
    if (!segment->replaced_in || segment->replaced_in > first_uncommitted)
        segment->replaced_in = first_uncommitted;
    volume->segments->records -= segment->records;
    cache_drop_segment(volume, segment);
    segment_rows_delete(volume->catalog, segment->number);
}

static void free_segment(struct volume *volume, struct segment *segment)
{
    cache_drop_segment(volume, segment);
    free(segment->bad);
    free(segment->lost);
    free(segment);
}

bool segments_release_retired(struct volume *volume)
{
    struct segments *table = volume->segments;
    const size_t count = table->count;
    bool left = false;

    table->count = 0;
    for (size_t i = 0; i < count; i++) {
        struct segment *segment = table->all[i];
        if (segment->state == SEGMENT_RETIRED && !segment->users) {
            free_segment(volume, segment);
        } else {
            left |= segment->state == SEGMENT_RETIRED;
            table->all[table->count++] = segment;
        }
    }
    return left;
}

void segments_free(struct volume *volume)
{
    for (size_t i = 0; i < volume->segments->count; i++)
        free_segment(volume, volume->segments->all[i]);
    free(volume->segments->all);
    free(volume->segments);
}

nodeset segment_damaged(const struct segment *segment)
{
    nodeset damaged = 0;
    for (uint32_t i = 0; segment->bad && i < segment->records; i++)
        damaged |= segment->bad[i];
    return (damaged & segment->copies.held) | segment->copies.spoilt;
}

bool segment_is_lost(const struct volume *volume, const struct segment *segment, uint32_t record)
{
    return segment->state == SEGMENT_STORED &&
           ((segment->lost && segment->lost[record]) ||
            nodeset_count(segment_intact(segment, record)) < volume->scheme.code.k);
}

bool segment_has_losses(const struct volume *volume, const struct segment *segment)
{
    const uint32_t distinct = segment->bad || segment->lost ? segment->records : 1;

    for (uint32_t record = 0; record < distinct; record++) {
        if (segment_is_lost(volume, segment, record))
            return true;
    }
    return false;
}

bool segment_mark_bad(struct segment *segment, uint32_t record, nodeset nodes)
{
    nodes &= segment_intact(segment, record);
    if (nodes && !segment->bad)
        segment->bad = mem_zeroed(segment->records, sizeof *segment->bad);
    if (nodes)
        segment->bad[record] |= nodes;
    return nodes != 0;
}

void segment_mark_lost(struct segment *segment, uint32_t record)
{
    if (!segment->lost)
        segment->lost = mem_zeroed(segment->records, sizeof *segment->lost);
    segment->lost[record] = true;
}

void segment_clear_damage(struct segment *segment, nodeset nodes)
{
    nodeset left = 0;
    for (uint32_t i = 0; segment->bad && i < segment->records; i++) {
        segment->bad[i] &= ~nodes;
        left |= segment->bad[i];
    }
    if (!left) {
        free(segment->bad);
        segment->bad = NULL;
    }
}

void segment_forget_losses(struct segment *segment)
{
    free(segment->lost);
    segment->lost = NULL;
}

nodeset segment_write_shares(struct volume *volume, struct segment *segment, nodeset nodes,
                             struct blob *const *files)
{
    const struct request request = request_for(OP_PUT, segment->copies.name, NULL);
    const nodeset done = members_call(volume, nodes, &request, files, NULL);

    segment_clear_damage(segment, done);
    copies_add(volume, &segment->copies, done);
    return done;
}

struct share segment_share(const struct volume *volume, const struct segment *segment,
                           unsigned node)
{
    struct share share = {{0}, node, segment->records, scheme_share_size(&volume->scheme)};
    memcpy(share.segment, segment->id, SEGMENT_ID_SIZE);
    return share;
}

/* The key binds a record to its volume and segment, and the nonce to its place there. */
void segment_seal(const struct volume *volume, const struct segment *segment, uint32_t record,
                  const uint8_t *plain, uint8_t *sealed)
{
    struct key key;
    seal_derive(&volume->keyring, "segment", segment->id, &key);
    seal(&(struct sealing){.key = &key, .nonce = record}, plain, volume->payload, sealed);
    seal_wipe(&key, sizeof key);
}

bool segment_unseal(const struct volume *volume, const struct segment *segment, uint32_t record,
                    uint8_t *bytes)
{
    return segment_unseal_to(volume, segment, record, bytes, bytes);
}

bool segment_unseal_to(const struct volume *volume, const struct segment *segment, uint32_t record,
                       const uint8_t *sealed, uint8_t *plain)
{
    struct key key;
    seal_derive(&volume->keyring, "segment", segment->id, &key);
    bool authentic =
        unseal(&(struct sealing){.key = &key, .nonce = record}, sealed, volume->payload, plain);
    seal_wipe(&key, sizeof key);
    return authentic;
}

struct encoding {
    const struct volume *volume;
    const struct segment *segment;
    struct blob *const *records;
    nodeset nodes;
    struct blob **files;
};

static void encode_record(void *context, size_t index)
{
    const struct encoding *job = context;
    const struct scheme *scheme = &job->volume->scheme;
    const uint32_t record = (uint32_t)index;
    uint8_t *sealed = mem_aligned(scheme_record_size(scheme));
    uint8_t *shares[NODES_MAX];

    if (job->records[record])
        segment_seal(job->volume, job->segment, record, job->records[record]->bytes, sealed);
    else
        memset(sealed, 0, scheme_record_size(scheme));
    NODESET_EACH (node, job->nodes)
        shares[node] = job->files[node]->bytes + record * scheme_share_size(scheme);
    code_encode(&scheme->code, scheme->symbol, sealed, job->nodes, shares);
    NODESET_EACH (node, job->nodes) {
        struct share share = segment_share(job->volume, job->segment, node);
        (job->records[record] ? share_set_checksum
                              : share_spoil_checksum)(&share, job->files[node]->bytes, record);
    }
    free(sealed);
}

void segment_encode(const struct volume *volume, const struct segment *segment,
                    struct blob *const *records, nodeset nodes, struct blob *files[NODES_MAX])
{
    struct encoding job = {volume, segment, records, nodes, files};
    NODESET_EACH (node, nodes)
        files[node] = blob_new(segment->copies.size);
    if (nodes)
        thread_each(thread_cores(), segment->records, encode_record, &job);
}
