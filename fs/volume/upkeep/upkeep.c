#include "fs/volume/upkeep/upkeep.h"

#include "fs/volume/backends/keys.h"
#include "fs/volume/backends/member_calls.h"
#include "fs/volume/backends/survey.h"
#include "fs/volume/backends/unlock.h"
#include "fs/volume/commit/commit.h"
#include "fs/volume/commit/compact.h"
#include "fs/volume/history/chain.h"
#include "fs/volume/history/chain_mend.h"
#include "fs/volume/history/claim.h"
#include "fs/volume/history/fork.h"
#include "fs/volume/history/inventory.h"
#include "fs/volume/read/inspect.h"
#include "fs/volume/store/download.h"
#include "fs/volume/store/space.h"
#include "fs/volume/upkeep/findings_note.h"
#include "fs/volume/upkeep/health.h"
#include "fs/volume/upkeep/lost_files.h"
#include "fs/volume/upkeep/rebuild.h"
#include "fs/volume/upkeep/replace.h"

#include <stdlib.h>

enum {
    REPAIR_PASSES = 4, /* the first may be `blind` */
    LATE_PASSES = 3,   /* for backends that come up while the others are checked */
};

/* A share that was of no use may have been restored since, so it is judged afresh. */
static void begin(struct volume *volume)
{
    struct copies *copies;

    core_lock(volume);
    turn_take(volume, &volume->upkeep);
    for (size_t i = 0; (copies = inventory_at(volume, i)); i++) {
        copies->denied = copies->unreadable;
        copies->inspected = 0;
    }
    for (size_t i = 0; i < segments_count(volume); i++)
        segments_all(volume)[i]->copies.spoilt = 0;
    survey_run(volume, members_all(volume), NULL);
    fork_judge(volume);
}

static int end(struct volume *volume, int error, struct findings *findings, struct errmsg *why)
{
    if (error == -EINTR)
        errmsg_write(why,
                     "interrupted; what was done is kept, and running it again goes on from there");
    if (findings) {
        health_describe(volume, &findings->status);
        lost_files_list(volume, findings);
    }
    findings_note_write(volume);
    turn_give(volume, &volume->upkeep);
    return core_leave(volume, error);
}

/* The backends that were up, and when. */
struct roll_call {
    nodeset up;
    uint64_t tick;
};

static struct roll_call verify_chain(struct volume *volume)
{
    commit_take_turn(volume);
    const struct roll_call verified = {members_up(volume), volume->tick};
    chain_verify(volume);
    commit_give_turn(volume);
    return verified;
}

static nodeset newcomers(const struct volume *volume, struct roll_call earlier)
{
    return members_up(volume) & ~members_steady(volume, earlier.up, earlier.tick);
}

/* Shares can be wrong together in a way that no audit shows, so each is compared with the truth. */
static int unseal_all(struct volume *volume, const struct progress *progress)
{
    struct slot_map map;
    int error = 0;

    slot_map_open(volume, &map, segments_all(volume), segments_count(volume));
    for (size_t i = 0; !error && i < map.scan.count; i++) {
        struct download download;
        download_segment(volume, map.segments[i], true, &download);
        download_clear(&download);
        error = progress_tell(volume, progress, "unsealing", map.first[i], map.scan.slots);
    }
    slot_map_close(&map);
    return error;
}

static int examine(struct volume *volume, bool full, const struct progress *progress,
                   struct roll_call *examined)
{
    *examined = verify_chain(volume);
    const int error = inspect_volume(volume, "checking", progress);
    return error || !full ? error : unseal_all(volume, progress);
}

/*
 * The findings vouch for every backend that is up (safety rule 6), so nothing may wait between this
 * and `end`. One that keeps coming and going is reported as missing.
 */
static int examine_newcomers(struct volume *volume, bool full, const struct progress *progress,
                             struct roll_call examined)
{
    for (int pass = 0; pass < LATE_PASSES && newcomers(volume, examined); pass++) {
        const int error = examine(volume, full, progress, &examined);
        if (error)
            return error;
    }
    NODESET_EACH (i, newcomers(volume, examined))
        members_take_down(volume, i, BACKEND_MISSING, "it came back too late to be checked");
    return 0;
}

int upkeep_check(struct volume *volume, bool full, const struct progress *progress,
                 struct findings *findings, struct errmsg *why)
{
    struct roll_call examined;

    memset(findings, 0, sizeof *findings);
    begin(volume);
    int error = examine(volume, full, progress, &examined);
    if (!error)
        error = examine_newcomers(volume, full, progress, examined);
    return end(volume, error, findings, why);
}

static bool is_alias(struct volume *volume, unsigned index, nodeset others)
{
    NODESET_EACH (other, others) {
        if (!listing_same_directory(&members_at(volume, index)->brief,
                                    &members_at(volume, other)->brief))
            continue;
        struct errmsg why;
        errmsg_write(&why, "it is the same directory as backend %u", other);
        members_take_down(volume, index, BACKEND_FOREIGN, why.text);
        return true;
    }
    return false;
}

/* Only a repair writes where there is no header: the user has asked for it. */
static nodeset restore_headers(struct volume *volume)
{
    nodeset bare = 0;

    survey_run(volume, members_all(volume) & ~members_up(volume), NULL);
    fork_judge(volume);
    NODESET_EACH (i, members_all(volume) & ~members_up(volume)) {
        const enum backend_state state = members_at(volume, i)->absence;
        if ((state == BACKEND_EMPTY || state == BACKEND_DAMAGED) && !is_alias(volume, i, bare))
            bare |= nodeset_of(i);
    }
    NODESET_EACH (i, members_up(volume) & ~members_diverged(volume))
        bare |= members_at(volume, i)->header == HEADER_GONE ? nodeset_of(i) : 0;
    return bare ? survey_run(volume, unlock_write_headers(volume, bare), NULL) : 0;
}

static int rebuild_and_verify(struct volume *volume, struct rebuild *rebuild,
                              struct roll_call *verified)
{
    int error = 0;

    for (int pass = 0; !error && pass < REPAIR_PASSES; pass++) {
        const nodeset before = rebuild->mended;
        const bool blind = rebuild->blind;

        rebuild->mended = 0;
        error = rebuild_run(volume, rebuild);
        const nodeset mended = rebuild->mended;
        rebuild->mended |= before;
        rebuild->blind = false;
        if (error || (pass && !mended))
            break;
        survey_run(volume, mended, NULL);
        if (mended || !blind || newcomers(volume, *verified))
            *verified = verify_chain(volume);
        error = inspect_volume(volume, mended ? "verifying" : "checking", rebuild->progress);
        if (!rebuild_targets(volume, true))
            break;
    }
    return error;
}

/* Leftovers can go only behind a commit. So can lost records, once no file needs them. */
static int tidy(struct volume *volume, const struct progress *progress, struct errmsg *why)
{
    if (members_refusal(volume, NULL))
        return 0;
    int error = compact_run(volume, COMPACT_LOST, progress, why);
    if (!error && volume->space->garbage)
        claim_take(volume); /* of backends that have come back since the last commit */
    if (!error &&
        (chain_needs_snapshot(volume) || (volume->space->garbage && !commit_is_fenced(volume))))
        error = commit_now(volume, COMMIT_FORCE, why);
    commit_sweep(volume);
    return error == -EINTR ? error : 0;
}

/*
 * A commit of ours turns one that a crash left on top of the last into a leftover, and starts a new
 * chain where the old one cannot be copied. Either lets backends be mended that could not be
 * before.
 */
static bool commit_past_obstacles(struct volume *volume)
{
    if (members_refusal(volume, NULL) || !(fork_pending(volume) || chain_needs_snapshot(volume)))
        return false;
    commit_now(volume, COMMIT_FORCE, NULL);
    fork_judge(volume);
    return true;
}

/*
 * Every share is inspected once it is rebuilt, with all the others of its segment. So they are read
 * beforehand only where the findings decide what may be given up, or a full check is asked for.
 */
static int find_damage(struct volume *volume, const struct repair *repair, struct rebuild *rebuild)
{
    rebuild->blind = !repair->count && !repair->full;
    const int error = rebuild->blind ? 0 : inspect_volume(volume, "checking", rebuild->progress);
    return error || !repair->full ? error : unseal_all(volume, rebuild->progress);
}

int upkeep_repair(struct volume *volume, const struct repair *repair,
                  const struct progress *progress, struct findings *findings, struct errmsg *why)
{
    struct rebuild rebuild = {.damage = true, .inspects = true, .progress = progress};
    struct roll_call verified = {0};
    int error = 0;

    memset(findings, 0, sizeof *findings);
    begin(volume);
    if (volume->options.read_only || members_are_overtaken(volume))
        error = members_refusal(volume, why);
    if (!error && repair->discard_forks)
        fork_discard(volume);
    if (!error && repair->discard_forks && !members_refusal(volume, NULL))
        error = keys_discard_rivals(volume, why);
    /* After a replacement, too few backends may be left to show that a pending commit failed. */
    if (!error && repair->count && fork_pending(volume))
        commit_past_obstacles(volume);
    if (!error) {
        members_trust_all(volume);
        verified = verify_chain(volume);
        error = find_damage(volume, repair, &rebuild);
    }
    const struct roll_call first = verified;
    if (!error)
        error = replace_backends(volume, repair->replacements, repair->count, why);
    if (!error) {
        rebuild.mended = restore_headers(volume);
        error = rebuild_and_verify(volume, &rebuild, &verified);
    }
    if (!error && commit_past_obstacles(volume)) {
        rebuild.mended |= restore_headers(volume);
        error = rebuild_and_verify(volume, &rebuild, &verified);
    }
    if (!error && repair->full && (rebuild.mended || newcomers(volume, first)))
        error = unseal_all(volume, progress);
    if (!error)
        error = tidy(volume, progress, why);
    if (!error)
        members_try_write(volume, members_up(volume));
    if (!error)
        error = examine_newcomers(volume, repair->full, progress, verified);
    findings->helper_bytes = rebuild.helper_bytes;
    findings->rebuilt_bytes = rebuild.rebuilt_bytes;
    findings->mended = rebuild.mended;
    return end(volume, error, findings, why);
}

static uint64_t measure(struct volume *volume)
{
    struct listing *listings = mem_zeroed(NODES_MAX, sizeof *listings);
    const nodeset listed = members_list(volume, members_up(volume), listings);
    uint64_t size = 0;

    NODESET_EACH (node, listed) {
        for (size_t i = 0; i < listings[node].count; i++)
            size += listings[node].files[i].size;
    }
    listings_clear(listings, listed);
    free(listings);
    return size;
}

/* A round or a rebuild that is under way may still be using what has just been retired. */
static void sweep_to_the_end(struct volume *volume)
{
    const int64_t patience = clock_now() + volume->options.timeout;
    for (commit_sweep(volume);
         volume->space->garbage && commit_is_fenced(volume) && clock_now() < patience;
         commit_sweep(volume))
        core_wait(volume, clock_now() + 20);
}

int upkeep_compact(struct volume *volume, const struct progress *progress, uint64_t *freed,
                   struct errmsg *why)
{
    begin(volume);
    const uint64_t before = measure(volume);
    int error = members_refusal(volume, why);
    if (!error)
        error = commit_now(volume, COMMIT_FORCE, why);
    if (!error)
        error = compact_run(volume, COMPACT_FULL, progress, why);
    if (!error)
        error = compact_run(volume, COMPACT_LOST, progress, why);
    if (!error)
        error = commit_now(volume, COMMIT_SNAPSHOT, why);
    sweep_to_the_end(volume);

    const uint64_t after = measure(volume);
    *freed = before > after ? before - after : 0;
    return end(volume, error, NULL, why);
}

nodeset upkeep_awaited(struct volume *volume)
{
    core_lock(volume);
    const nodeset awaited = compact_awaited(volume);
    core_unlock(volume);
    return awaited;
}
