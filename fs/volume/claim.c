#include "fs/volume/survey.h"

#include <stdlib.h>
#include <sys/param.h>
#include <syslog.h>

enum {
    TRIES = 4
};

/* What the listings of some backends say of other clients. */
struct outlook {
    struct listing listings[NODES_MAX];
    nodeset listed;
    nodeset contested; /* have another claim */
    uint64_t highest;  /* ballot among those */
};

static bool is_rival(const struct volume *volume, unsigned node, const char *name)
{
    const int least = nodeset_has(volume->chain.short_of_horizon, node) ? 0 : 1;
    struct stamp stamp;
    return stamp_parse_name(NULL, NAME_COMMIT, name, &stamp) &&
           stamp_compare(stamp, chain_head(volume)) > 0 &&
           stamp_compare(stamp, volume->chain.horizon) >= least &&
           (uint32_t)stamp.ballot != (uint32_t)volume->claim.ballot &&
           stamp_parse_name(&volume->keyring, NAME_COMMIT, name, &stamp);
}

static bool is_other_claim(const char *name, void *context)
{
    const struct volume *volume = context;
    return name_starts(name, NAME_CLAIM) && strcmp(name, volume->claim.name) != 0;
}

static void look(struct volume *volume, nodeset nodes, struct outlook *outlook)
{
    const uint64_t tick = volume->tick;

    listings_clear(outlook->listings, outlook->listed);
    outlook->listed = members_list(volume, nodes, outlook->listings);
    outlook->contested = 0;
    NODESET_EACH (node, outlook->listed) {
        const struct listing *listing = &outlook->listings[node];
        survey_compare(volume, node, listing, tick);
        for (size_t i = 0; i < listing->count; i++) {
            const char *name = listing->files[i].name;
            struct stamp stamp;
            volume->claim.lost |= is_rival(volume, node, name);
            if (!is_other_claim(name, volume))
                continue;
            outlook->contested |= nodeset_of(node);
            if (stamp_parse_name(&volume->keyring, NAME_CLAIM, name, &stamp))
                outlook->highest = MAX(outlook->highest, stamp.ballot);
        }
    }
}

static void raise_ballot(struct volume *volume, uint64_t above)
{
    struct claim *claim = &volume->claim;
    uint32_t owner = (uint32_t)claim->ballot;

    while (!owner)
        seal_random(&owner, sizeof owner);
    above = MAX(above, MAX(volume->chain.horizon.ballot, volume->folder->seen.ballot));
    claim->ballot = ((above >> 32) + 1) << 32 | owner;
    claim->held = 0;
    stamp_name(&volume->keyring, NAME_CLAIM, (struct stamp){claim->ballot, 0}, claim->name);
}

/* Returns whether it is worth another try. */
static bool try_claims(struct volume *volume, struct outlook *outlook, bool *full)
{
    struct claim *claim = &volume->claim;

    look(volume, ~claim->held, outlook);
    if (claim->lost)
        return false;
    if (!claim->ballot || outlook->highest > claim->ballot)
        raise_ballot(volume, outlook->highest);

    const uint64_t tick = volume->tick;
    const struct request request = request_for(OP_PUT, claim->name, NULL);
    look(volume, ballast_put(volume, ~claim->held, &request, full), outlook);
    /* A listing takes time, so the one that shows a claim gone may miss its owner's last commit. */
    if (!claim->lost && outlook->highest < claim->ballot)
        look(volume,
             members_remove(volume, outlook->listed, outlook->listings, "", is_other_claim, volume),
             outlook);
    if (!claim->lost && outlook->highest < claim->ballot)
        claim->held |= members_steady(volume, outlook->listed & ~outlook->contested, tick);
    return !claim->lost && outlook->contested;
}

bool claim_is_held(const struct volume *volume)
{
    return !volume->claim.lost && state_is_quorum(volume, volume->claim.held);
}

int claim_take(struct volume *volume)
{
    struct claim *claim = &volume->claim;
    struct why refusal;
    bool full = false;

    turn_take(volume, &claim->busy);
    if (volume->up & ~claim->held && state_refusal(volume, NULL) == 0) {
        struct outlook *outlook = mem_zeroed(1, sizeof *outlook);
        for (int i = 0; i < TRIES && try_claims(volume, outlook, &full); i++)
            continue;
        listings_clear(outlook->listings, outlook->listed);
        free(outlook);
        /* What a returning backend shows of a lower ballot can now never have been acknowledged. */
        if (claim_is_held(volume))
            volume->chain.horizon = (struct stamp){claim->ballot, 0};
        if (claim->lost && state_refusal(volume, &refusal))
            state_log(volume, LOG_ERR, "the volume is now read-only: %s", refusal.text);
    }
    turn_give(volume, &claim->busy);

    if (claim->lost || volume->options.read_only)
        return -EROFS;
    if (claim_is_held(volume))
        return 0;
    return full ? -ENOSPC : -ENOLINK;
}

nodeset claim_confirm(struct volume *volume, const struct claim *claim, nodeset nodes)
{
    struct request request = request_for(OP_LIST, "", NULL);
    request.flags = LIST_BRIEF;
    memcpy(request.anchor, claim->name, NAME_SIZE);

    nodeset confirmed = members_call(volume, nodes, &request, NULL, NULL);
    volume->claim.held &= ~nodes | confirmed;
    return confirmed;
}

/* Unless a commit records our ballot, the claim stays for the next client to outbid. */
void claim_give_up(struct volume *volume)
{
    struct claim *claim = &volume->claim;
    if (!claim->ballot || claim->lost || chain_head(volume).ballot != claim->ballot)
        return;

    struct request request =
        request_for(OP_REMOVE, "", blob_copy(claim->name, strlen(claim->name) + 1));
    claim->held = 0;
    members_call(volume, volume->up, &request, NULL, NULL);
    blob_drop(request.body);
}
