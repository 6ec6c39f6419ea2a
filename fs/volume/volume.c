#include "fs/volume/volume.h"

#include "fs/volume/assembly.h"
#include "fs/volume/backends/keycopies.h"
#include "fs/volume/backends/member_calls.h"
#include "fs/volume/backends/members.h"
#include "fs/volume/backends/survey.h"
#include "fs/volume/backends/unlock.h"
#include "fs/volume/commit/admission.h"
#include "fs/volume/commit/commit.h"
#include "fs/volume/commit/compact.h"
#include "fs/volume/commit/durable.h"
#include "fs/volume/hints/hints.h"
#include "fs/volume/history/chain.h"
#include "fs/volume/history/claim.h"
#include "fs/volume/history/fork.h"
#include "fs/volume/history/history.h"
#include "fs/volume/log/inode.h"
#include "fs/volume/log/log.h"
#include "fs/volume/read/reader.h"
#include "fs/volume/store/client_disk.h"
#include "fs/volume/store/reserve.h"
#include "fs/volume/store/space.h"
#include "fs/volume/upkeep/findings_note.h"
#include "fs/volume/upkeep/watch.h"

#include <stdlib.h>
#include <syslog.h>

enum {
    LOCK_PATIENCE = 1500, /* for the nodes of a client that has just died to notice */
    LOCK_RETRY = 100,
    PARTING_COMPACTION = 2000,
};

/*
 * A backend with neither header nor commits passes for foreign until the catalog names its files.
 */
static nodeset unrecognised(const struct volume *volume)
{
    nodeset nodes = 0;
    NODESET_EACH (i, members_all(volume) & ~members_up(volume))
        nodes |= members_at(volume, i)->absence == BACKEND_FOREIGN ? nodeset_of(i) : 0;
    return nodes;
}

static int check_enough(const struct volume *volume, struct errmsg *why)
{
    const struct code *code = &volume->scheme.code;
    const nodeset hopeful = volume->catalog || !members_up(volume) ? 0 : unrecognised(volume);

    if (nodeset_count(members_up(volume) | hopeful) >= code->k)
        return 0;
    errmsg_write(why, "reading needs %u of the %u backends, and only %u can be used", code->k,
                 code->n, nodeset_count(members_up(volume)));
    members_explain(volume, why);
    return -ENOLINK;
}

static int lock_backends(struct volume *volume, struct errmsg *why)
{
    const int64_t patience = clock_now() + LOCK_PATIENCE;

    while (2 * nodeset_count(members_poll(volume)) >= nodeset_count(members_up(volume)) &&
           members_up(volume)) {
        if (clock_now() >= patience)
            return errmsg_set(why, -EBUSY,
                              "the backends are in use by another mpirfs client; unmount it first");
        core_wait(volume, clock_now() + LOCK_RETRY);
    }
    return 0;
}

static int load_history(struct volume *volume, const struct listing *listings, nodeset listed,
                        bool *by_request, struct errmsg *why)
{
    const uint64_t tick = volume->tick;
    struct errmsg refusal = {""};

    const int error = history_choose(volume, listings, listed, by_request, &refusal);
    if (error) {
        findings_note_refusal(volume, listings, listed, error);
        return errmsg_set(why, error, "%s", refusal.text);
    }
    if (*by_request)
        chain_resume(volume);
    volume->space->catalog_size = catalog_size(volume->catalog);
    commit_init(volume);
    reserve_weigh(volume);
    NODESET_EACH (i, members_steady(volume, listed & members_up(volume), tick))
        members_learn(volume, i, &listings[i], volume->tick);
    survey_run(volume,
               unrecognised(volume) | (members_up(volume) & ~members_steady(volume, listed, tick)),
               NULL);
    fork_guard_against_blanks(volume);
    fork_judge(volume);
    space_update(volume);
    return check_enough(volume, why);
}

static bool have_keys_changed(const struct listing *before, const struct listing *after,
                              nodeset listed)
{
    NODESET_EACH (i, listed) {
        if (!unlock_same_files(&before[i], &after[i]))
            return true;
    }
    return false;
}

/*
 * The listings that count are made after the locks are taken, and scrypt has taken its time. If
 * another client has changed the keys until then, they are read again.
 */
static int load(struct volume *volume, struct passphrase passphrase, bool *by_request,
                struct errmsg *why)
{
    struct listing *early = mem_zeroed(NODES_MAX, sizeof *early);
    struct listing *listings = mem_zeroed(NODES_MAX, sizeof *listings);
    const nodeset listed_early = survey_run(volume, members_all(volume), early);

    int error = check_enough(volume, why);
    if (!error)
        error = unlock_volume(volume, early, passphrase, why);
    if (!error)
        error = lock_backends(volume, why);
    nodeset listed = error ? 0 : survey_run(volume, members_up(volume), listings);
    if (have_keys_changed(early, listings, listed)) {
        error = unlock_volume(volume, listings, passphrase, why);
        listings_clear(listings, listed);
        listed = error ? 0 : survey_run(volume, members_up(volume), listings);
    }
    listings_clear(early, listed_early);
    free(early);
    if (!error)
        error = check_enough(volume, why);
    if (!error)
        error = load_history(volume, listings, listed, by_request, why);
    listings_clear(listings, listed);
    free(listings);
    return error;
}

/* A client that only looks at another history, or at an older state, must not come to prefer it. */
static void remember_head(struct volume *volume, bool durably)
{
    const struct stamp seen = volume->folder->seen;
    const enum kinship kinship = lineage_kinship(chain_lineage(volume), seen);
    const bool follows = !seen.ballot || kinship == KIN_ANCESTOR || kinship == KIN_UNKNOWN;

    if (volume->folder->lock >= 0 && follows && !volume->options.history &&
        nodeset_count(chain_holders(volume)) >= scheme_quorum(&volume->scheme) &&
        (stamp_compare(chain_head(volume), seen) > 0 || durably))
        folder_save_seen(volume->folder, chain_head(volume), durably);
}

/* So that the choice holds: what was given up or passed over must not come back with a backend. */
static int settle_choice(struct volume *volume, struct errmsg *why)
{
    if (volume->options.read_only)
        return 0;
    chain_require_snapshot(volume);
    if (members_refusal(volume, NULL) == 0)
        return commit_now(volume, COMMIT_SNAPSHOT, why);
    /*
     * No commit can record the choice, so the folder does. But k absent backends may have the newer
     * state whole, and a rollback then has to be accepted again.
     */
    const nodeset absent = members_all(volume) & ~members_up(volume);
    if ((volume->options.history || nodeset_count(absent) < volume->scheme.code.k) &&
        volume->folder->lock >= 0)
        folder_save_seen(volume->folder, chain_head(volume), true);
    return 0;
}

static void start(struct volume *volume)
{
    struct errmsg refusal;

    volume->started = true;
    catalog_track(volume->catalog);
    inode_purge_orphans(volume);
    remember_head(volume, false);
    keycopies_review(volume);
    findings_note_write(volume);
    NODESET_EACH (i, members_all(volume) & ~members_up(volume))
        core_log(volume, LOG_WARNING, "backend %u is %s: %s", i,
                 backend_condition_name(members_at(volume, i)->absence),
                 members_at(volume, i)->trouble.text);
    if (!volume->options.read_only && members_refusal(volume, &refusal))
        core_log(volume, LOG_ERR, "the volume is read-only: %s", refusal.text);

    client_disk_open(volume);
    hints_start(volume);
    reader_start(volume);
    if (!volume->options.read_only) {
        log_start_writers(volume);
        commit_start_timer(volume);
    }
    if (volume->options.mounted)
        watch_start(volume);
}

int volume_open(struct folder *folder, const struct volume_options *options,
                struct passphrase passphrase, struct volume **result, struct errmsg *why)
{
    struct volume *volume = assembly_new(folder, options);
    bool by_request = false;

    core_lock(volume);
    int error = load(volume, passphrase, &by_request, why);
    if (!error)
        start(volume);
    if (!error && by_request)
        error = settle_choice(volume, why);
    core_unlock(volume);
    if (error)
        assembly_free(volume);
    else
        *result = volume;
    return error;
}

int volume_await_change(struct volume *volume, bool growing)
{
    core_lock(volume);
    return core_leave(volume, admission_await(volume, growing));
}

void volume_statfs(struct volume *volume, struct statvfs *space)
{
    core_lock(volume);
    admission_statfs(volume, space);
    core_unlock(volume);
}

bool volume_is_read_only(const struct volume *volume)
{
    return volume->options.read_only;
}

int volume_sync(struct volume *volume, struct errmsg *why)
{
    core_lock(volume);
    if (unlock_needs_table(volume))
        unlock_look_for_table(volume);
    return core_leave(volume, durable_sync(volume, why));
}

static int save(struct volume *volume, struct errmsg *why)
{
    if (!volume->options.read_only && (volume->options.mounted || commit_changes(volume)))
        members_list(volume, members_up(volume), NULL);
    unlock_look_for_table(volume);
    return durable_sync(volume, why);
}

int volume_save(struct volume *volume, struct errmsg *why)
{
    core_lock(volume);
    return core_leave(volume, save(volume, why));
}

bool volume_has_unsynced(struct volume *volume)
{
    core_lock(volume);
    return core_leave(volume, !commit_is_synced(volume, commit_last_admitted(volume)));
}

static bool is_in_time(void *deadline, const char *stage, uint64_t done, uint64_t total)
{
    (void)stage, (void)done, (void)total;
    return clock_now() < *(int64_t *)deadline;
}

/* A mount that lasts only a moment must not leave its waste for ever. */
static void leave_tidy(struct volume *volume)
{
    int64_t deadline = clock_now() + PARTING_COMPACTION;

    if (volume->options.mounted && compact_is_due(volume))
        compact_run(volume, COMPACT_IDLE, &(struct progress){is_in_time, &deadline}, NULL);
    if (commit_chain_is_long(volume))
        commit_now(volume, COMMIT_SNAPSHOT, NULL);
    hints_release_dead(volume);
    commit_sweep(volume);
    remember_head(volume, true);
}

int volume_close(struct volume *volume, struct errmsg *why)
{
    core_lock(volume);
    watch_stop(volume);
    if (claim_file(volume).ballot && inode_purge_orphans(volume))
        commit_touch(volume);
    int error = save(volume, why);
    /*
     * Even a mount that only read may have filled blank backends, which other folders will trust.
     * They need `resumed` if there is an old claim to outbid, and such a claim sets `garbage`.
     */
    if (!error && volume->options.mounted && chain_resumed_is_unrecorded(volume) &&
        volume->space->garbage && !members_refusal(volume, NULL))
        commit_now(volume, COMMIT_SNAPSHOT, NULL);
    if (commit_is_fenced(volume))
        leave_tidy(volume);
    if (commit_is_fenced(volume))
        claim_give_up(volume);
    findings_note_write(volume);
    core_unlock(volume);
    assembly_free(volume);
    return error;
}
