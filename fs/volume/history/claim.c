#include "fs/volume/history/claim.h"

#include "fs/volume/backends/member_calls.h"
#include "fs/volume/backends/members.h"
#include "fs/volume/format/commit_file.h"
#include "fs/volume/history/chain.h"
#include "fs/volume/history/fork.h"
#include "fs/volume/store/reserve.h"

#include <stdlib.h>
#include <sys/param.h>

enum {
    TRIES = 4
};

struct claim {
    struct claim_file file;
    nodeset held;
    struct turn turn;
};

struct claim *claim_new(void)
{
    return mem_zeroed(1, sizeof(struct claim));
}

void claim_free(struct claim *claim)
{
    free(claim);
}

struct claim_file claim_file(const struct volume *volume)
{
    return volume->claim->file;
}

nodeset claim_holders(const struct volume *volume)
{
    return volume->claim->held;
}

void claim_forget(struct volume *volume, nodeset nodes)
{
    volume->claim->held &= ~nodes;
}

/* What the listings of some backends say of other clients. */
struct outlook {
    struct listing listings[NODES_MAX];
    nodeset listed;
    nodeset contested; /* have another claim */
    uint64_t highest;  /* ballot among those */
};

static bool is_other_claim(const char *name, unsigned node, void *context)
{
    const struct volume *volume = context;
    (void)node;
    return name_starts(name, NAME_CLAIM) && strcmp(name, volume->claim->file.name) != 0;
}

static void look(struct volume *volume, nodeset nodes, struct outlook *outlook)
{
    listings_clear(outlook->listings, outlook->listed);
    outlook->listed = members_list(volume, nodes, outlook->listings);
    outlook->contested = 0;
    listings_clear(outlook->listings, outlook->listed & ~members_writable(volume));
    outlook->listed &= members_writable(volume);
    NODESET_EACH (node, outlook->listed) {
        const struct listing *listing = &outlook->listings[node];
        for (size_t i = 0; i < listing->count; i++) {
            const char *name = listing->files[i].name;
            struct stamp stamp;
            if (!is_other_claim(name, node, volume))
                continue;
            outlook->contested |= nodeset_of(node);
            if (stamp_parse_name(&volume->keyring, NAME_CLAIM, name, &stamp))
                outlook->highest = MAX(outlook->highest, stamp.ballot);
        }
    }
}

static void raise_ballot(struct volume *volume, uint64_t above)
{
    struct claim *claim = volume->claim;
    uint32_t owner = (uint32_t)claim->file.ballot;

    while (!owner)
        seal_random(&owner, sizeof owner);
    above = MAX(above, MAX(chain_head(volume).ballot, volume->folder->seen.ballot));
    above = MAX(above, claim->file.ballot);
    /* A release that knows of no lineage takes the highest stamp for the newest. */
    for (size_t i = 0; i < chain_lineage(volume)->given_up.count; i++)
        above = MAX(above, chain_lineage(volume)->given_up.all[i].ballot);
    claim->file.ballot = ((above >> 32) + 1) << 32 | owner;
    claim->held = 0;
    chain_set_ballot(volume, claim->file.ballot);
    stamp_name(&volume->keyring, NAME_CLAIM, (struct stamp){claim->file.ballot, 0},
               claim->file.name);
}

/* Returns the backends that are rid of them. */
static nodeset remove_other_claims(struct volume *volume, const struct outlook *outlook)
{
    const nodeset rid =
        members_remove(volume, outlook->listed, outlook->listings, "", is_other_claim, volume);

    NODESET_EACH (i, outlook->listed & members_up(volume))
        members_note_stuck_claim(volume, i, !nodeset_has(rid, i));
    return rid;
}

/* Returns whether it is worth another try. */
static bool try_claims(struct volume *volume, struct outlook *outlook, bool *full)
{
    struct claim *claim = volume->claim;

    look(volume, ~claim->held, outlook);
    if (fork_unjudged(volume)) {
        fork_judge(volume);
        look(volume, ~claim->held, outlook);
    }
    if (members_refusal(volume, NULL))
        return false;
    if (!claim->file.ballot || outlook->highest > claim->file.ballot)
        raise_ballot(volume, outlook->highest);

    const uint64_t tick = volume->tick;
    const struct request request = request_for(OP_PUT, claim->file.name, NULL);
    struct batch *batch = NULL;
    nodeset put = members_call(volume, ~claim->held, &request, NULL, &batch);

    put |= reserve_retry(volume, batch, &request, full);
    batch_free(batch);
    look(volume, put, outlook);
    /* A listing takes time, so the one that shows a claim gone may miss its owner's last commit. */
    if (outlook->highest < claim->file.ballot)
        look(volume, remove_other_claims(volume, outlook), outlook);
    if (outlook->highest < claim->file.ballot)
        claim->held |= members_steady(volume, outlook->listed & ~outlook->contested, tick);
    return outlook->contested || (fork_unjudged(volume) && !claim_is_held(volume));
}

bool claim_is_held(const struct volume *volume)
{
    return !members_are_overtaken(volume) && members_are_quorum(volume, volume->claim->held);
}

int claim_take(struct volume *volume)
{
    struct claim *claim = volume->claim;
    bool full = false;

    turn_take(volume, &claim->turn);
    if (!claim_is_held(volume))
        fork_judge(volume);
    if (members_writable(volume) & ~claim->held && members_refusal(volume, NULL) == 0) {
        struct outlook *outlook = mem_zeroed(1, sizeof *outlook);
        for (int i = 0; i < TRIES && try_claims(volume, outlook, &full); i++)
            continue;
        listings_clear(outlook->listings, outlook->listed);
        free(outlook);
    }
    turn_give(volume, &claim->turn);

    if (members_are_overtaken(volume) || volume->options.read_only)
        return -EROFS;
    if (claim_is_held(volume))
        return 0;
    return full ? -ENOSPC : -ENOLINK;
}

nodeset claim_confirm(struct volume *volume, const struct claim_file *file, nodeset nodes)
{
    const nodeset confirmed = members_have(volume, nodes, file->name) & members_writable(volume);
    volume->claim->held &= ~nodes | confirmed;
    return confirmed;
}

/*
 * Unless a commit records our ballot, the claim stays for the next client to outbid. It also stays
 * beside what may be the remains of a failed commit, which would otherwise pass for a fork.
 */
void claim_give_up(struct volume *volume)
{
    struct claim *claim = volume->claim;
    if (!claim->file.ballot || members_are_overtaken(volume) ||
        chain_head(volume).ballot != claim->file.ballot)
        return;

    struct request request =
        request_for(OP_REMOVE, "", blob_copy(claim->file.name, strlen(claim->file.name) + 1));
    claim->held = 0;
    members_call(volume, ~fork_littered(volume), &request, NULL, NULL);
    blob_drop(request.body);
}
