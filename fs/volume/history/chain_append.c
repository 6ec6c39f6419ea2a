#include "fs/volume/history/chain_append.h"

#include "fs/volume/backends/member_calls.h"
#include "fs/volume/format/commit_file.h"
#include "fs/volume/history/chain.h"
#include "fs/volume/history/chain_mend.h"
#include "fs/volume/history/claim.h"
#include "fs/volume/history/fork.h"
#include "fs/volume/history/inventory.h"
#include "fs/volume/store/reserve.h"
#include "fs/volume/store/space.h"

#include <assert.h>
#include <stdlib.h>
#include <sys/param.h>

enum {
    NAMED_MAX =
        1024 /* files on a backend. More names would slow a commit; the watcher lists them */
};

static bool has_few_files(const struct volume *volume)
{
    return segments_count(volume) + chain_length(volume) <= NAMED_MAX;
}

/* The links of one commit, until it is known to have succeeded. */
struct draft {
    size_t count;
    struct chain_link *links;
    nodeset nodes;     /* that have all of them */
    nodeset confirmed; /* have since shown our claim, and their files or the ends of the chain */
    bool full;         /* some node had no space */
};

/*
 * Sends a commit's last link where the files are too many to be named. The questions go with it,
 * since a node works in order: is our claim still there, and are the two ends of the chain?
 */
static nodeset send_and_ask(struct volume *volume, const struct request *request,
                            struct draft *draft, struct batch **batch)
{
    const struct chain_link *links = chain_links(volume);
    struct members_call calls[] = {
        {draft->nodes, *request},
        {draft->nodes, members_have_request(request->anchor)},
        {draft->nodes, members_have_request(links[0].copies.name)},
        {draft->nodes, members_have_request(links[chain_length(volume) - 1].copies.name)},
    };

    members_call_all(volume, calls, COUNT_OF(calls));
    *batch = calls[0].batch;
    draft->confirmed = calls[0].done;
    for (size_t i = 1; i < COUNT_OF(calls); i++) {
        draft->confirmed &= calls[i].done;
        batch_free(calls[i].batch);
    }
    return calls[0].done;
}

/* A backend that has lost the `anchor`, to a rival or by being restored, is left out. */
static void send_link(struct volume *volume, const struct commit_file *link, const char *anchor,
                      struct draft *draft)
{
    struct chain_link entry = {.stamp = link->stamp};
    struct request request = request_for(OP_PUT, "", NULL);

    memcpy(request.anchor, anchor, NAME_SIZE);
    core_unlock(volume);
    request.body = commit_file_encode(&volume->keyring, link);
    stamp_name(&volume->keyring, NAME_COMMIT, link->stamp, entry.copies.name);
    chain_link_measure(&entry, request.body);
    core_lock(volume);

    memcpy(request.name, entry.copies.name, NAME_SIZE);
    draft->links = mem_grow(draft->links, draft->count, sizeof entry);
    draft->links[draft->count++] = entry;
    const uint64_t tick = volume->tick;
    struct batch *batch = NULL;
    nodeset done;

    if (!(link->flags & COMMIT_FILE_LAST)) {
        done = members_call(volume, draft->nodes, &request, NULL, &batch);
    } else if (has_few_files(volume)) {
        request.flags = LIST_NAMES;
        request.reply_size = REPLY_SIZE_MAX;
        done = members_call(volume, draft->nodes, &request, NULL, &batch);
        draft->confirmed = inventory_learn_names(volume, batch, done, anchor, tick);
    } else {
        done = send_and_ask(volume, &request, draft, &batch);
    }
    draft->nodes = done | reserve_retry(volume, batch, &request, &draft->full);
    batch_free(batch);
    blob_drop(request.body);
}

static void send_commit(struct volume *volume, const struct claim_file *claim, bool snapshot,
                        const uint8_t *bytes, size_t size, struct draft *draft)
{
    struct blob *lineage = snapshot ? lineage_encode(chain_lineage(volume)) : NULL;
    struct commit_file link = {.stamp = chain_head(volume)};
    size_t done = 0;

    while (!(link.flags & COMMIT_FILE_LAST) && members_are_quorum(volume, draft->nodes)) {
        link = (struct commit_file){.stamp = chain_next_stamp(volume, claim->ballot),
                                    .parent = link.stamp,
                                    .flags = (snapshot ? COMMIT_FILE_SNAPSHOT : 0) |
                                             (done ? 0 : COMMIT_FILE_FIRST),
                                    .payload = size ? bytes + done : NULL,
                                    .size = MIN(size - done, COMMIT_FILE_PAYLOAD_MAX)};
        if (lineage && !done) {
            link.lineage = lineage->bytes;
            link.lineage_size = lineage->size;
        }
        done += link.size;
        link.flags |= done == size ? COMMIT_FILE_LAST : 0;
        send_link(volume, &link, claim->name, draft);
    }
    blob_drop(lineage);
}

/* The nodes that still have our claim, now that they have the commit. Any in doubt is listed. */
static nodeset confirm(struct volume *volume, const struct claim_file *claim,
                       const struct draft *draft)
{
    const nodeset asked = claim_confirm(volume, claim, draft->nodes & ~draft->confirmed);

    if (asked)
        members_list(volume, asked, NULL);
    return (asked | draft->confirmed) & members_writable(volume);
}

/* Retries would otherwise eat the space that they are waiting for. */
static void withdraw(struct volume *volume, const struct draft *draft,
                     const struct claim_file *claim, nodeset nodes)
{
    struct request request = request_for(OP_REMOVE, "", blob_new(draft->count * NAME_SIZE));
    char *at = (char *)request.body->bytes;

    for (size_t i = draft->count; i--;)
        at = stpcpy(at, draft->links[i].copies.name) + 1;
    request.body->size = (size_t)(at - (char *)request.body->bytes);
    memcpy(request.anchor, claim->name, NAME_SIZE);
    if (draft->count)
        members_call(volume, nodes, &request, NULL, NULL);
    blob_drop(request.body);
}

static void adopt(struct volume *volume, const struct draft *draft, bool snapshot)
{
    assert(draft->links);
    const struct stamp head = draft->links[draft->count - 1].stamp;

    if (head.ballot != chain_head(volume).ballot)
        fork_reconsider(volume);
    chain_note_commit(volume, head);
    if (snapshot) {
        chain_restart(volume);
        space_note_garbage(volume);
    }
    for (size_t i = 0; i < draft->count; i++)
        copies_add(volume, &chain_add(volume, &draft->links[i], snapshot)->copies, draft->nodes);
}

int chain_append(struct volume *volume, bool snapshot, const uint8_t *bytes, size_t size,
                 struct segment_range fresh)
{
    const nodeset with_data = claim_holders(volume) & segments_holders(volume, fresh);
    if (!snapshot && !members_are_quorum(volume, with_data & chain_holders(volume)))
        chain_spread(volume, with_data);

    const uint64_t tick = volume->tick;
    const struct claim_file claim = claim_file(volume);
    const nodeset claimed = claim_holders(volume);
    struct draft draft = {.nodes =
                              claimed & (snapshot ? members_up(volume) : chain_holders(volume))};
    const nodeset asked = draft.nodes;
    const struct stamp resumed = chain_lineage(volume)->resumed;

    send_commit(volume, &claim, snapshot, bytes, size, &draft);
    int error = draft.full ? -ENOSPC : -ENOLINK;
    if (members_are_quorum(volume, draft.nodes)) {
        nodeset holders = members_steady(volume, confirm(volume, &claim, &draft), tick);
        draft.nodes = members_steady(volume, draft.nodes, tick);
        holders &= segments_holders(volume, fresh) &
                   (snapshot ? members_up(volume) : chain_holders(volume));
        error = members_are_quorum(volume, holders) ? 0 : -EAGAIN;
    } else if (draft.count && !draft.full) {
        /* Those that refused may have lost our claim, and can be given it again. */
        claim_confirm(volume, &claim, asked);
        members_list(volume, asked, NULL);
        error = -EAGAIN;
    }
    if (error) {
        withdraw(volume, &draft, &claim, claimed);
        space_note_garbage(volume);
    } else {
        adopt(volume, &draft, snapshot);
        if (snapshot)
            chain_note_resumed_recorded(volume, resumed);
    }
    free(draft.links);
    return error;
}
