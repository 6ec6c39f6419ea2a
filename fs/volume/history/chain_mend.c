#include "fs/volume/history/chain_mend.h"

#include "fs/volume/backends/member_calls.h"
#include "fs/volume/backends/members.h"
#include "fs/volume/history/chain.h"

#include <openssl/sha.h>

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
    for (size_t i = 0; i < chain_length(volume); i++) {
        struct chain_link *link = &chain_links(volume)[i];
        nodeset lacking = nodes & members_writable(volume) & ~link->copies.held;
        struct blob *file = lacking ? fetch_verified(volume, link) : NULL;
        if (file) {
            struct request request = request_for(OP_PUT, link->copies.name, file);
            copies_add(volume, &link->copies, members_call(volume, lacking, &request, NULL, NULL));
            blob_drop(file);
        } else if (lacking) {
            chain_require_snapshot(volume); /* only our memory has it now */
        }
        nodes &= link->copies.held;
    }
}

void chain_verify(struct volume *volume)
{
    for (size_t i = 0; i < chain_length(volume); i++) {
        struct chain_link *link = &chain_links(volume)[i];
        const struct request request = request_for(OP_DIGEST, link->copies.name, NULL);
        const uint64_t tick = volume->tick;
        struct batch *batch = NULL;

        members_call(volume, link->copies.held, &request, NULL, &batch);
        NODESET_EACH (node, batch_members(batch))
            is_right(volume, link, &request, batch, node, tick);
        batch_free(batch);
    }
}
