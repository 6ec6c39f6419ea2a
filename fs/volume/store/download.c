#include "fs/volume/store/download.h"

#include "codec/decoder.h"
#include "fs/volume/backends/member_calls.h"
#include "fs/volume/backends/members.h"

#include <stdlib.h>

enum {
    SUBSETS_MAX = 2000
};

/* One pass over the records, without the lock. */
struct pass {
    const struct volume *volume;
    const struct segment *segment;
    struct download *download;
    nodeset fetched;
    bool compare;
    nodeset *bad; /* by record: what is known, and then what is found */
};

static const uint8_t *share_of(const struct pass *pass, unsigned node, uint32_t record)
{
    return pass->download->files[node]->bytes + record * scheme_share_size(&pass->volume->scheme);
}

static bool decodes_from(const struct pass *pass, uint32_t record, nodeset nodes,
                         struct blob *plain)
{
    const struct scheme *scheme = &pass->volume->scheme;
    struct decoder *decoder = decoder_new(&scheme->code, nodes);
    const uint8_t *shares[NODES_MAX];

    NODESET_EACH (node, nodes)
        shares[node] = share_of(pass, node, record);
    decoder_run(decoder, scheme->symbol, shares, plain->bytes);
    decoder_free(decoder);
    return segment_unseal(pass->volume, pass->segment, record, plain->bytes);
}

/*
 * The next subset of `all` with as many members, or 0. The order is colexicographic, so with e
 * wrong shares a good subset turns up among the first k + e nodes.
 */
static nodeset next_subset(nodeset subset, nodeset all)
{
    const unsigned size = nodeset_count(subset);
    NODESET_EACH (node, subset) {
        unsigned next = nodeset_next(all, node + 1);
        if (next < NODES_MAX && !nodeset_has(subset, next)) {
            nodeset upper = (subset & ~nodeset_all(next)) | nodeset_of(next);
            return upper | nodeset_take(all, size - nodeset_count(upper));
        }
    }
    return 0;
}

static struct blob *decode(const struct pass *pass, uint32_t record, nodeset intact)
{
    const unsigned k = pass->volume->scheme.code.k;
    struct blob *plain = blob_pool_take(pass->volume->records);
    nodeset subset = nodeset_count(intact) >= k ? nodeset_take(intact, k) : 0;

    for (int tries = 0; subset && tries < SUBSETS_MAX; tries++) {
        if (decodes_from(pass, record, subset, plain))
            return plain;
        subset = next_subset(subset, intact);
    }
    blob_drop(plain);
    return NULL;
}

static nodeset find_wrong(const struct pass *pass, uint32_t record, nodeset nodes)
{
    const struct scheme *scheme = &pass->volume->scheme;
    const size_t size = scheme_share_size(scheme);
    uint8_t *sealed = mem_aligned(scheme_record_size(scheme) + size);
    uint8_t *shares[NODES_MAX];
    nodeset wrong = 0;

    segment_seal(pass->volume, pass->segment, record, pass->download->records[record]->bytes,
                 sealed);
    NODESET_EACH (node, nodes) {
        shares[node] = sealed + scheme_record_size(scheme);
        code_encode(&scheme->code, scheme->symbol, sealed, nodeset_of(node), shares);
        wrong |=
            memcmp(shares[node], share_of(pass, node, record), size) != 0 ? nodeset_of(node) : 0;
    }
    free(sealed);
    return wrong;
}

static void recover_record(void *context, size_t index)
{
    const struct pass *pass = context;
    const uint32_t record = (uint32_t)index;
    struct blob **plain = &pass->download->records[record];

    if (*plain)
        return;
    NODESET_EACH (node, pass->fetched) {
        struct share share = segment_share(pass->volume, pass->segment, node);
        if (!share_is_intact(&share, pass->download->files[node]->bytes, record))
            pass->bad[record] |= nodeset_of(node);
    }
    const nodeset intact = pass->fetched & ~pass->bad[record];
    *plain = decode(pass, record, intact);
    if (*plain && pass->compare)
        pass->bad[record] |= find_wrong(pass, record, intact);
}

static nodeset fetch(struct volume *volume, struct segment *segment, nodeset nodes,
                     struct download *download, uint64_t tick)
{
    struct request request = request_for(OP_GET, segment->copies.name, NULL);
    struct batch *batch = NULL;
    nodeset answered = members_call(volume, nodes, &request, NULL, &batch);
    nodeset fetched = 0;

    NODESET_EACH (node, answered) {
        if (batch_reply(batch, node)->size != segment->copies.size)
            continue;
        download->files[node] = blob_hold(batch_reply(batch, node));
        download->downloaded += segment->records * scheme_share_size(&volume->scheme);
        fetched |= nodeset_of(node);
    }
    NODESET_EACH (node, batch_members(batch) & ~fetched & segment->copies.held) {
        const int error = batch_error(batch, node);
        copies_note_failure(volume, &segment->copies, node, error ? error : -EBADMSG, tick);
    }
    batch_free(batch);
    return fetched;
}

static void run_pass(struct volume *volume, struct segment *segment, struct pass *pass,
                     uint64_t tick)
{
    struct download *download = pass->download;

    core_unlock(volume);
    thread_each(thread_cores(), download->count, recover_record, pass);
    core_lock(volume);

    download->lost = 0;
    for (uint32_t record = 0; record < download->count; record++) {
        download->lost += !download->records[record];
        if (segment->copies.changed <= tick)
            segment_mark_bad(segment, record, members_steady(volume, pass->bad[record], tick));
    }
}

static void note_losses(struct segment *segment, const struct download *download)
{
    segment_forget_losses(segment);
    for (uint32_t record = 0; record < download->count; record++) {
        if (!download->records[record])
            segment_mark_lost(segment, record);
    }
}

void download_segment(struct volume *volume, struct segment *segment, bool thorough,
                      struct download *download)
{
    const uint64_t tick = volume->tick;
    const unsigned k = volume->scheme.code.k;
    const nodeset all = segment->copies.held;
    const nodeset sound = all & ~members_distrusted(volume) & ~segment_damaged(segment);
    const nodeset first = thorough || nodeset_count(sound) < k ? all : nodeset_take(sound, k);

    *download = (struct download){.count = segment->records};
    download->records = mem_zeroed(download->count, sizeof(struct blob *));
    struct pass pass = {volume, segment, download, .compare = thorough};
    pass.bad = mem_zeroed(download->count, sizeof *pass.bad);

    pass.fetched = fetch(volume, segment, first, download, tick);
    run_pass(volume, segment, &pass, tick);
    if (download->lost && first != all) {
        pass.fetched |= fetch(volume, segment, all & ~first, download, tick);
        pass.compare = true;
        run_pass(volume, segment, &pass, tick);
    }
    if (!download->lost || !(segment->copies.held & ~pass.fetched))
        note_losses(segment, download);
    free(pass.bad);
}

void download_clear(struct download *download)
{
    blobs_drop(download->records, download->count);
    blobs_drop(download->files, NODES_MAX);
    free(download->records);
}
