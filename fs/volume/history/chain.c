#include "fs/volume/history/chain.h"

#include "fs/volume/backends/members.h"
#include "fs/volume/store/space.h"

#include <openssl/sha.h>
#include <stdlib.h>

struct chain {
    size_t count;
    struct chain_link *links;
    uint64_t snapshot_bytes, change_bytes;
    struct lineage lineage;
    struct stamp resumed_recorded; /* by the snapshot */
    uint64_t ballot, sequence;     /* ours; 0 before the first */
    bool needs_snapshot;
};

struct chain *chain_new(void)
{
    return mem_zeroed(1, sizeof(struct chain));
}

void chain_free(struct chain *chain)
{
    lineage_clear(&chain->lineage);
    free(chain->links);
    free(chain);
}

struct chain_link *chain_links(const struct volume *volume)
{
    return volume->chain->links;
}

size_t chain_length(const struct volume *volume)
{
    return volume->chain->count;
}

uint64_t chain_snapshot_bytes(const struct volume *volume)
{
    return volume->chain->snapshot_bytes;
}

uint64_t chain_change_bytes(const struct volume *volume)
{
    return volume->chain->change_bytes;
}

static void report_sizes(struct volume *volume)
{
    const struct chain *chain = volume->chain;

    volume->space->snapshot_size = chain->snapshot_bytes;
    volume->space->lineage_size =
        (chain->lineage.ends.count + chain->lineage.given_up.count + 1) * sizeof(struct stamp);
}

void chain_restart(struct volume *volume)
{
    struct chain *chain = volume->chain;
    chain->count = chain->snapshot_bytes = chain->change_bytes = 0;
}

struct chain_link *chain_add(struct volume *volume, const struct chain_link *link, bool of_snapshot)
{
    struct chain *chain = volume->chain;

    chain->links = mem_grow(chain->links, chain->count, sizeof *link);
    chain->links[chain->count] = *link;
    if (of_snapshot)
        chain->snapshot_bytes += link->copies.size;
    else
        chain->change_bytes += link->copies.size;
    report_sizes(volume);
    return &chain->links[chain->count++];
}

const struct lineage *chain_lineage(const struct volume *volume)
{
    return &volume->chain->lineage;
}

void chain_set_lineage(struct volume *volume, struct lineage lineage)
{
    lineage_clear(&volume->chain->lineage);
    volume->chain->resumed_recorded = lineage.resumed;
    lineage_resume(&lineage, volume->folder->resumed);
    volume->chain->lineage = lineage;
    report_sizes(volume);
}

void chain_note_commit(struct volume *volume, struct stamp commit)
{
    lineage_extend(&volume->chain->lineage, commit);
    report_sizes(volume);
}

void chain_give_up(struct volume *volume, struct stamp commit)
{
    lineage_give_up(&volume->chain->lineage, commit);
    report_sizes(volume);
}

void chain_resume(struct volume *volume)
{
    const struct stamp head = chain_head(volume);

    lineage_resume(&volume->chain->lineage, head);
    if (!volume->options.read_only && volume->folder->lock >= 0 &&
        stamp_compare(head, volume->folder->resumed) != 0)
        folder_save_resumed(volume->folder, head);
}

bool chain_resumed_is_unrecorded(const struct volume *volume)
{
    return stamp_compare(volume->chain->lineage.resumed, volume->chain->resumed_recorded) != 0;
}

void chain_note_resumed_recorded(struct volume *volume, struct stamp resumed)
{
    volume->chain->resumed_recorded = resumed;
}

void chain_set_ballot(struct volume *volume, uint64_t ballot)
{
    volume->chain->ballot = ballot;
}

struct stamp chain_next_stamp(struct volume *volume, uint64_t ballot)
{
    return (struct stamp){ballot, ++volume->chain->sequence};
}

bool chain_is_own_writer(const struct volume *volume, struct stamp stamp)
{
    return volume->chain->ballot && stamp_writer(stamp) == (uint32_t)volume->chain->ballot;
}

bool chain_needs_snapshot(const struct volume *volume)
{
    return volume->chain->needs_snapshot;
}

void chain_require_snapshot(struct volume *volume)
{
    volume->chain->needs_snapshot = true;
}

void chain_note_snapshot_made(struct volume *volume)
{
    volume->chain->needs_snapshot = false;
}

void chain_link_measure(struct chain_link *link, const struct blob *file)
{
    link->copies.size = file->size;
    mem_checked(SHA256(file->bytes, file->size, link->digest));
}

struct stamp chain_head(const struct volume *volume)
{
    const struct chain *chain = volume->chain;
    return chain->count ? chain->links[chain->count - 1].stamp : (struct stamp){0};
}

nodeset chain_holders(const struct volume *volume)
{
    nodeset holders = members_up(volume);
    for (size_t i = 0; i < volume->chain->count; i++)
        holders &= volume->chain->links[i].copies.held;
    return holders;
}

bool chain_is_gone(const struct volume *volume)
{
    for (size_t i = 0; i < volume->chain->count; i++) {
        if (!copies_possible(&volume->chain->links[i].copies))
            return true;
    }
    return false;
}
