#include "fs/volume/state.h"

#include <openssl/sha.h>
#include <stdlib.h>
#include <sys/param.h>

struct chain_link chain_link_new(const struct keyring *keyring, struct stamp stamp,
                                 const struct blob *file)
{
    struct chain_link link = {.stamp = stamp, .copies.size = file->size};
    stamp_name(keyring, NAME_COMMIT, stamp, link.copies.name);
    mem_checked(SHA256(file->bytes, file->size, link.digest));
    return link;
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

/* The links of one commit, until it is known to have succeeded. */
struct draft {
    size_t count;
    struct chain_link *links;
    nodeset nodes; /* that have all of them */
    bool full;     /* some node had no space */
};

static void send_link(struct volume *volume, const struct link *link, struct draft *draft)
{
    state_unlock(volume);
    struct blob *file = link_encode(&volume->keyring, link);
    draft->links = mem_grow(draft->links, draft->count, sizeof *draft->links);
    draft->links[draft->count] = chain_link_new(&volume->keyring, link->stamp, file);
    struct request request = request_for(OP_PUT, draft->links[draft->count++].copies.name, file);
    state_lock(volume);

    draft->nodes = ballast_put(volume, draft->nodes, &request, &draft->full);
    blob_drop(file);
}

/* Retries would otherwise eat the space that they are waiting for. */
static void withdraw(struct volume *volume, const struct draft *draft, const struct claim *claim)
{
    struct request request = request_for(OP_REMOVE, "", blob_new(draft->count * NAME_SIZE));
    char *at = (char *)request.body->bytes;

    for (size_t i = 0; i < draft->count; i++)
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
    if (snapshot) {
        chain->count = chain->snapshot_bytes = chain->change_bytes = 0;
        volume->commit.garbage = true;
    }
    for (size_t i = 0; i < draft->count; i++) {
        chain->links = mem_grow(chain->links, chain->count, sizeof *chain->links);
        chain->links[chain->count] = draft->links[i];
        copies_add(volume, &chain->links[chain->count++].copies, draft->nodes);
        *(snapshot ? &chain->snapshot_bytes : &chain->change_bytes) += draft->links[i].copies.size;
    }
}

int chain_append(struct volume *volume, bool snapshot, const uint8_t *bytes, size_t size)
{
    if (!snapshot && !state_is_quorum(volume, volume->claim.held & chain_holders(volume)))
        chain_spread(volume, volume->claim.held);

    const uint64_t tick = volume->tick;
    const struct claim claim = volume->claim;
    struct draft draft = {.nodes = claim.held & (snapshot ? volume->up : chain_holders(volume))};
    struct link link = {.stamp = chain_head(volume)};
    size_t done = 0;

    while (!(link.flags & LINK_LAST) && state_is_quorum(volume, draft.nodes)) {
        link = (struct link){.stamp = {claim.ballot, ++volume->chain.sequence},
                             .parent = link.stamp,
                             .flags = (snapshot ? LINK_SNAPSHOT : 0) | (done ? 0 : LINK_FIRST),
                             .payload = size ? bytes + done : NULL,
                             .size = MIN(size - done, LINK_PAYLOAD_MAX)};
        done += link.size;
        link.flags |= done == size ? LINK_LAST : 0;
        send_link(volume, &link, &draft);
    }

    int error = draft.full ? -ENOSPC : -ENOLINK;
    if (state_is_quorum(volume, draft.nodes)) {
        nodeset confirmed =
            members_steady(volume, claim_confirm(volume, &claim, draft.nodes), tick);
        draft.nodes = members_steady(volume, draft.nodes, tick);
        error = state_is_quorum(volume, confirmed & draft.nodes) ? 0 : -EAGAIN;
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

static void mark_spoilt(struct volume *volume, struct chain_link *link, nodeset nodes)
{
    link->copies.spoilt |= nodes & link->copies.held;
    link->copies.held &= ~nodes;
    link->copies.changed = ++volume->tick;
}

static struct blob *fetch_verified(struct volume *volume, struct chain_link *link)
{
    struct request request = request_for(OP_GET, link->copies.name, NULL);
    struct blob *file = NULL;

    for (unsigned i = 0; !file && (i = nodeset_next(link->copies.held, i)) < NODES_MAX; i++) {
        struct batch *batch = NULL;
        uint8_t digest[DIGEST_SIZE];
        if (members_call(volume, nodeset_of(i), &request, NULL, &batch) &&
            SHA256(batch_reply(batch, i)->bytes, batch_reply(batch, i)->size, digest) &&
            memcmp(digest, link->digest, DIGEST_SIZE) == 0)
            file = blob_hold(batch_reply(batch, i));
        else
            mark_spoilt(volume, link, nodeset_of(i));
        batch_free(batch);
    }
    return file;
}

void chain_spread(struct volume *volume, nodeset nodes)
{
    for (size_t i = 0; i < volume->chain.count; i++) {
        struct chain_link *link = &volume->chain.links[i];
        nodeset lacking = nodes & volume->up & ~link->copies.held;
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
        struct request request = request_for(OP_DIGEST, link->copies.name, NULL);
        struct batch *batch = NULL;
        nodeset asked = link->copies.held;
        nodeset answered = members_call(volume, asked, &request, NULL, &batch);

        NODESET_EACH (node, answered) {
            const struct blob *digest = batch_reply(batch, node);
            if (digest->size == DIGEST_SIZE &&
                memcmp(digest->bytes, link->digest, DIGEST_SIZE) == 0)
                asked &= ~nodeset_of(node);
        }
        mark_spoilt(volume, link, asked);
        batch_free(batch);
    }
}
