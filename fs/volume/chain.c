#include "fs/volume/state.h"

#include <openssl/sha.h>
#include <stdlib.h>
#include <sys/param.h>

enum {
    NAMED_MAX =
        1024 /* files on a backend. More names would slow a commit; the watcher lists them */
};

void chain_link_measure(struct chain_link *link, const struct blob *file)
{
    link->copies.size = file->size;
    mem_checked(SHA256(file->bytes, file->size, link->digest));
}

struct stamp chain_head(const struct volume *volume)
{
    const struct chain *chain = &volume->chain;
    return chain->count ? chain->links[chain->count - 1].stamp : (struct stamp){0};
}

nodeset chain_holders(const struct volume *volume)
{
    nodeset holders = volume->up;
    for (size_t i = 0; i < volume->chain.count; i++)
        holders &= volume->chain.links[i].copies.held;
    return holders;
}

bool chain_is_gone(const struct volume *volume)
{
    for (size_t i = 0; i < volume->chain.count; i++) {
        if (!copies_possible(&volume->chain.links[i].copies))
            return true;
    }
    return false;
}

static bool has_few_files(const struct volume *volume)
{
    return volume->segments.count + volume->chain.count <= NAMED_MAX;
}

/* The links of one commit, until it is known to have succeeded. */
struct draft {
    size_t count;
    struct chain_link *links;
    nodeset nodes; /* that have all of them */
    nodeset named; /* have since shown their files, with our claim among them */
    bool full;     /* some node had no space */
};

/* A backend that has lost the `anchor`, to a rival or by being restored, is left out. */
static void send_link(struct volume *volume, const struct link *link, const char *anchor,
                      struct draft *draft)
{
    struct chain_link entry = {.stamp = link->stamp};
    struct request request = request_for(OP_PUT, "", NULL);

    memcpy(request.anchor, anchor, NAME_SIZE);
    state_unlock(volume);
    request.body = link_encode(&volume->keyring, link);
    stamp_name(&volume->keyring, NAME_COMMIT, link->stamp, entry.copies.name);
    chain_link_measure(&entry, request.body);
    state_lock(volume);

    memcpy(request.name, entry.copies.name, NAME_SIZE);
    draft->links = mem_grow(draft->links, draft->count, sizeof entry);
    draft->links[draft->count++] = entry;
    if (link->flags & LINK_LAST && has_few_files(volume)) {
        request.flags = LIST_NAMES;
        request.reply_size = REPLY_SIZE_MAX;
    }
    const uint64_t tick = volume->tick;
    struct batch *batch = NULL;
    const nodeset done = members_call(volume, draft->nodes, &request, NULL, &batch);

    draft->named = request.flags ? members_learn_names(volume, batch, done, anchor, tick) : 0;
    draft->nodes = done | ballast_retry(volume, batch, &request, &draft->full);
    batch_free(batch);
    blob_drop(request.body);
}

static void send_commit(struct volume *volume, const struct claim *claim, bool snapshot,
                        const uint8_t *bytes, size_t size, struct draft *draft)
{
    struct blob *lineage = snapshot ? lineage_encode(&volume->chain.lineage) : NULL;
    struct link link = {.stamp = chain_head(volume)};
    size_t done = 0;

    while (!(link.flags & LINK_LAST) && state_is_quorum(volume, draft->nodes)) {
        link = (struct link){.stamp = {claim->ballot, ++volume->chain.sequence},
                             .parent = link.stamp,
                             .flags = (snapshot ? LINK_SNAPSHOT : 0) | (done ? 0 : LINK_FIRST),
                             .payload = size ? bytes + done : NULL,
                             .size = MIN(size - done, LINK_PAYLOAD_MAX)};
        if (lineage && !done) {
            link.lineage = lineage->bytes;
            link.lineage_size = lineage->size;
        }
        done += link.size;
        link.flags |= done == size ? LINK_LAST : 0;
        send_link(volume, &link, claim->name, draft);
    }
    blob_drop(lineage);
}

/*
 * The nodes that still have our claim, now that they have the commit. One that has not shown its
 * files is listed or, if they are too many, asked for the two ends of the chain.
 */
static nodeset confirm(struct volume *volume, const struct claim *claim, const struct draft *draft)
{
    const struct chain *chain = &volume->chain;
    const nodeset asked = claim_confirm(volume, claim, draft->nodes & ~draft->named);
    nodeset whole = has_few_files(volume) ? 0 : asked;

    whole = whole ? members_have(volume, whole, chain->links[0].copies.name) : 0;
    whole = whole ? members_have(volume, whole, chain->links[chain->count - 1].copies.name) : 0;
    if (asked != whole)
        members_list(volume, asked & ~whole, NULL);
    return (asked | draft->named) & members_writable(volume);
}

/* Retries would otherwise eat the space that they are waiting for. */
static void withdraw(struct volume *volume, const struct draft *draft, const struct claim *claim)
{
    struct request request = request_for(OP_REMOVE, "", blob_new(draft->count * NAME_SIZE));
    char *at = (char *)request.body->bytes;

    for (size_t i = draft->count; i--;)
        at = stpcpy(at, draft->links[i].copies.name) + 1;
    request.body->size = (size_t)(at - (char *)request.body->bytes);
    memcpy(request.anchor, claim->name, NAME_SIZE);
    if (draft->count)
        members_call(volume, claim->held, &request, NULL, NULL);
    blob_drop(request.body);
}

static void adopt(struct volume *volume, const struct draft *draft, bool snapshot)
{
    struct chain *chain = &volume->chain;
    const struct stamp head = draft->links[draft->count - 1].stamp;

    if (head.ballot != chain_head(volume).ballot)
        fork_reconsider(volume);
    lineage_extend(&chain->lineage, head);
    if (snapshot) {
        chain->count = chain->snapshot_bytes = chain->change_bytes = 0;
        volume->commit.garbage = true;
    }
    for (size_t i = 0; i < draft->count; i++) {
        chain->links = mem_grow(chain->links, chain->count, sizeof *chain->links);
        chain->links[chain->count] = draft->links[i];
        copies_add(volume, &chain->links[chain->count++].copies, draft->nodes);
        if (snapshot)
            chain->snapshot_bytes += draft->links[i].copies.size;
        else
            chain->change_bytes += draft->links[i].copies.size;
    }
}

int chain_append(struct volume *volume, bool snapshot, const uint8_t *bytes, size_t size,
                 struct segment_range fresh)
{
    const nodeset with_data = volume->claim.held & segments_holders(volume, fresh);
    if (!snapshot && !state_is_quorum(volume, with_data & chain_holders(volume)))
        chain_spread(volume, with_data);

    const uint64_t tick = volume->tick;
    const struct claim claim = volume->claim;
    struct draft draft = {.nodes = claim.held & (snapshot ? volume->up : chain_holders(volume))};
    const nodeset asked = draft.nodes;

    send_commit(volume, &claim, snapshot, bytes, size, &draft);
    int error = draft.full ? -ENOSPC : -ENOLINK;
    if (state_is_quorum(volume, draft.nodes)) {
        nodeset holders = members_steady(volume, confirm(volume, &claim, &draft), tick);
        draft.nodes = members_steady(volume, draft.nodes, tick);
        holders &=
            segments_holders(volume, fresh) & (snapshot ? volume->up : chain_holders(volume));
        error = state_is_quorum(volume, holders) ? 0 : -EAGAIN;
    } else if (draft.count && !draft.full) {
        /* Those that refused may have lost our claim, and can be given it again. */
        claim_confirm(volume, &claim, asked);
        members_list(volume, asked, NULL);
        error = -EAGAIN;
    }
    if (error) {
        withdraw(volume, &draft, &claim);
        volume->commit.garbage = true;
    } else {
        adopt(volume, &draft, snapshot);
    }
    free(draft.links);
    return error;
}

/* Whether a node's reply to a GET or a DIGEST, asked for at `tick`, shows its copy to be right. */
static bool is_right(struct volume *volume, struct chain_link *link, const struct request *request,
                     const struct batch *batch, unsigned node, uint64_t tick)
{
    const struct blob *reply = batch_reply(batch, node);
    uint8_t digest[DIGEST_SIZE] = {0};
    int error = batch_error(batch, node);

    if (!error && request->op == OP_GET)
        SHA256(reply->bytes, reply->size, digest);
    else if (!error && reply->size == DIGEST_SIZE)
        memcpy(digest, reply->bytes, DIGEST_SIZE);
    if (!error && memcmp(digest, link->digest, DIGEST_SIZE) != 0)
        error = -EBADMSG;
    if (error)
        copies_note_failure(volume, &link->copies, node, error, tick);
    return !error;
}

static struct blob *fetch_verified(struct volume *volume, struct chain_link *link)
{
    const struct request request = request_for(OP_GET, link->copies.name, NULL);
    struct blob *file = NULL;

    for (unsigned i = 0; !file && (i = nodeset_next(link->copies.held, i)) < NODES_MAX; i++) {
        const uint64_t tick = volume->tick;
        struct batch *batch = NULL;
        members_call(volume, nodeset_of(i), &request, NULL, &batch);
        if (batch_members(batch) && is_right(volume, link, &request, batch, i, tick))
            file = blob_hold(batch_reply(batch, i));
        batch_free(batch);
    }
    return file;
}

void chain_spread(struct volume *volume, nodeset nodes)
{
    for (size_t i = 0; i < volume->chain.count; i++) {
        struct chain_link *link = &volume->chain.links[i];
        nodeset lacking = nodes & members_writable(volume) & ~link->copies.held;
        struct blob *file = lacking ? fetch_verified(volume, link) : NULL;
        if (file) {
            struct request request = request_for(OP_PUT, link->copies.name, file);
            copies_add(volume, &link->copies, members_call(volume, lacking, &request, NULL, NULL));
            blob_drop(file);
        } else if (lacking) {
            volume->commit.snapshot_needed = true; /* only our memory has it now */
        }
        nodes &= link->copies.held;
    }
}

void chain_verify(struct volume *volume)
{
    for (size_t i = 0; i < volume->chain.count; i++) {
        struct chain_link *link = &volume->chain.links[i];
        const struct request request = request_for(OP_DIGEST, link->copies.name, NULL);
        const uint64_t tick = volume->tick;
        struct batch *batch = NULL;

        members_call(volume, link->copies.held, &request, NULL, &batch);
        NODESET_EACH (node, batch_members(batch))
            is_right(volume, link, &request, batch, node, tick);
        batch_free(batch);
    }
}
