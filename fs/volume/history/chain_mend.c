#include "fs/volume/history/chain_mend.h"

#include "fs/volume/backends/member_calls.h"
#include "fs/volume/backends/members.h"
#include "fs/volume/history/chain.h"

#include <openssl/sha.h>
#include <stdlib.h>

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

/* Fetches the files that `nodes` lack of some links, all at once. Waits. */
static void fetch_lacking(struct volume *volume, struct chain_link *links, size_t count,
                          nodeset nodes, struct blob **files)
{
    struct members_call *calls = mem_zeroed(count, sizeof *calls);
    const uint64_t tick = volume->tick;

    for (size_t i = 0; i < count; i++) {
        const struct copies *copies = &links[i].copies;
        calls[i].request = request_for(OP_GET, copies->name, NULL);
        calls[i].request.reply_size = copies->size;
        calls[i].to = nodes & ~copies->held ? nodeset_take(copies->held, 1) : 0;
    }
    members_call_all(volume, calls, count);
    for (size_t i = 0; i < count; i++) {
        NODESET_EACH (node, batch_members(calls[i].batch)) {
            if (is_right(volume, &links[i], &calls[i].request, calls[i].batch, node, tick))
                files[i] = blob_hold(batch_reply(calls[i].batch, node));
        }
        batch_free(calls[i].batch);
        if (!files[i] && nodes & ~links[i].copies.held)
            files[i] = fetch_verified(volume, &links[i]);
    }
    free(calls);
}

/* Each is anchored on the one before it, so that no backend gets a link without its parent. */
static nodeset spread_some(struct volume *volume, size_t first, size_t count, nodeset nodes)
{
    struct chain_link *links = chain_links(volume) + first;
    struct members_call *calls = mem_zeroed(count, sizeof *calls);
    struct blob **files = mem_zeroed(count, sizeof(struct blob *));
    nodeset hopeful = nodes;

    fetch_lacking(volume, links, count, nodes, files);
    for (size_t i = 0; i < count; i++) {
        if (!files[i] && hopeful & ~links[i].copies.held)
            chain_require_snapshot(volume); /* only our memory has it now */
        hopeful &= files[i] ? hopeful : links[i].copies.held;
        calls[i].to = hopeful & ~links[i].copies.held;
        calls[i].request = request_for(OP_PUT, links[i].copies.name, files[i]);
        if (first + i)
            memcpy(calls[i].request.anchor, (links + i - 1)->copies.name, NAME_SIZE);
    }
    members_call_all(volume, calls, count);
    for (size_t i = 0; i < count; i++) {
        if (calls[i].done)
            copies_add(volume, &links[i].copies, calls[i].done);
        nodes &= links[i].copies.held;
        batch_free(calls[i].batch);
    }
    blobs_drop(files, count);
    free(files);
    free(calls);
    return nodes;
}

static size_t group_length(const struct volume *volume, size_t first)
{
    const struct chain_link *links = chain_links(volume) + first;
    uint64_t bytes = links[0].copies.size;
    size_t count = 1;

    while (first + count < chain_length(volume) && count < CHAIN_LINKS_AT_ONCE &&
           bytes + links[count].copies.size <= CHAIN_BYTES_AT_ONCE)
        bytes += links[count++].copies.size;
    return count;
}

void chain_spread(struct volume *volume, nodeset nodes)
{
    nodes &= members_writable(volume) & ~chain_holders(volume);
    for (size_t first = 0, count; nodes && first < chain_length(volume); first += count) {
        count = group_length(volume, first);
        nodes = spread_some(volume, first, count, nodes);
    }
}

void chain_verify(struct volume *volume)
{
    const size_t count = chain_length(volume);
    struct members_call *calls = mem_zeroed(count, sizeof *calls);
    struct chain_link *links = chain_links(volume);
    const uint64_t tick = volume->tick;

    for (size_t i = 0; i < count; i++)
        calls[i] = (struct members_call){links[i].copies.held,
                                         request_for(OP_DIGEST, links[i].copies.name, NULL)};
    members_call_all(volume, calls, count);
    for (size_t i = 0; i < count; i++) {
        NODESET_EACH (node, batch_members(calls[i].batch))
            is_right(volume, &links[i], &calls[i].request, calls[i].batch, node, tick);
        batch_free(calls[i].batch);
    }
    free(calls);
}
