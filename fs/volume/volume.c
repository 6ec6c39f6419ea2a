#include "fs/volume/compact.h"
#include "fs/volume/fetcher.h"
#include "fs/volume/inode.h"
#include "fs/volume/replay.h"
#include "fs/volume/survey.h"
#include "fs/volume/unlock.h"
#include "fs/volume/watch.h"

#include <stdlib.h>
#include <syslog.h>

enum {
    LOCK_PATIENCE = 1500, /* for the nodes of a client that has just died to notice */
    LOCK_RETRY = 100,
    PARTING_COMPACTION = 2000,
};

static int check_enough(const struct volume *volume, struct why *why)
{
    const struct code *code = &volume->scheme.code;
    if (nodeset_count(volume->up) >= code->k)
        return 0;
    why_write(why, "reading needs %u of the %u backends, and only %u can be used", code->k, code->n,
              nodeset_count(volume->up));
    members_explain(volume, why);
    return -ENOLINK;
}

static int lock_backends(struct volume *volume, struct why *why)
{
    const int64_t patience = clock_now() + LOCK_PATIENCE;

    while (2 * nodeset_count(members_poll(volume)) >= nodeset_count(volume->up) && volume->up) {
        if (clock_now() >= patience)
            return why_set(why, -EBUSY,
                           "the backends are in use by another mpirfs client; unmount it first");
        state_wait(volume, clock_now() + LOCK_RETRY);
    }
    return 0;
}

/* The listings that count are made after the locks are taken, and after scrypt has taken its time.
 */
static int load(struct volume *volume, struct passphrase passphrase, bool *rolled_back,
                struct why *why)
{
    struct listing *listings = mem_zeroed(NODES_MAX, sizeof *listings);
    nodeset listed = survey_run(volume, members_all(volume), listings);

    int error = check_enough(volume, why);
    if (!error)
        error = unlock_volume(volume, listings, passphrase, why);
    listings_clear(listings, listed);
    if (!error)
        error = lock_backends(volume, why);
    listed = error ? 0 : survey_run(volume, volume->up, listings);
    if (!error)
        error = check_enough(volume, why);
    if (!error)
        error = replay_newest(volume, listings, rolled_back, why);
    if (!error) {
        volume->space.catalog_size = catalog_size(volume->catalog);
        ballast_weigh(volume);
        NODESET_EACH (i, listed & volume->up)
            survey_compare(volume, i, &listings[i], volume->tick);
    }
    listings_clear(listings, listed);
    free(listings);
    return error;
}

static void remember_head(struct volume *volume, bool durably)
{
    if (volume->folder->lock >= 0 &&
        nodeset_count(chain_holders(volume)) >= scheme_quorum(&volume->scheme) &&
        (stamp_compare(chain_head(volume), volume->folder->seen) > 0 || durably))
        folder_save_seen(volume->folder, chain_head(volume), durably);
}

static void start(struct volume *volume)
{
    struct why refusal;

    catalog_track(volume->catalog);
    inode_purge_orphans(volume);
    remember_head(volume, false);
    NODESET_EACH (i, members_all(volume) & ~volume->up)
        state_log(volume, LOG_WARNING, "backend %u is %s: %s", i,
                  backend_state_name(volume->members[i].absence), volume->members[i].trouble.text);
    if (!volume->options.read_only && state_refusal(volume, &refusal))
        state_log(volume, LOG_ERR, "the volume is read-only: %s", refusal.text);

    fetcher_start(volume);
    if (!volume->options.read_only) {
        log_start_writers(volume);
        commit_start_timer(volume);
    }
    if (volume->options.mounted)
        watch_start(volume);
}

int volume_open(struct folder *folder, const struct volume_options *options,
                struct passphrase passphrase, struct volume **result, struct why *why)
{
    struct volume *volume = state_new(folder, options);
    bool rolled_back = false;

    state_lock(volume);
    int error = load(volume, passphrase, &rolled_back, why);
    if (!error)
        start(volume);
    /* Under a new ballot, so that what was given up cannot come back with a returning backend. */
    if (!error && rolled_back && state_refusal(volume, NULL) == 0)
        error = commit_now(volume, COMMIT_SNAPSHOT, why);
    state_unlock(volume);
    if (error)
        state_free(volume);
    else
        *result = volume;
    return error;
}

int volume_sync(struct volume *volume, struct why *why)
{
    state_lock(volume);
    return state_leave(volume, commit_now(volume, 0, why));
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
    commit_sweep(volume);
    remember_head(volume, true);
}

int volume_close(struct volume *volume, struct why *why)
{
    state_lock(volume);
    watch_stop(volume);
    if (volume->claim.ballot && inode_purge_orphans(volume))
        commit_touch(volume);
    int error = commit_now(volume, 0, why);
    if (volume->commit.fenced)
        leave_tidy(volume);
    claim_give_up(volume);
    state_unlock(volume);
    state_free(volume);
    return error;
}
