#include "fs/volume/upkeep/watch.h"

#include "fs/volume/backends/member_calls.h"
#include "fs/volume/backends/unlock.h"
#include "fs/volume/commit/commit.h"
#include "fs/volume/commit/compact.h"
#include "fs/volume/commit/durable.h"
#include "fs/volume/history/chain.h"
#include "fs/volume/history/claim.h"
#include "fs/volume/history/fork.h"
#include "fs/volume/history/inventory.h"
#include "fs/volume/upkeep/rebuild.h"

#include <sys/param.h>
#include <syslog.h>

enum {
    BEAT = 500,
    POLL = 10000,          /* also keeps nodes from taking us for gone */
    FILES_PER_POLL = 1024, /* a backend with more is listed that much less often */
    RETRIES_PER_POLL = 16, /* of files that could not be read */
    BACKOFF_LEAST = 2000,
    BACKOFF_MOST = 600000,
};

static bool rest(struct volume *volume)
{
    for (int64_t until = clock_now() + BEAT; !volume->closing && clock_now() < until;)
        core_wait(volume, until);
    return !volume->closing;
}

static bool is_open(void *context, const char *stage, uint64_t done, uint64_t total)
{
    struct volume *volume = context;
    (void)stage, (void)done, (void)total;
    core_lock(volume);
    return core_leave(volume, !volume->closing);
}

/* An error in reading a file may pass, and a listing would not show that. */
static void retry_unreadable(struct volume *volume, size_t *next)
{
    struct copies *copies;

    for (int left = RETRIES_PER_POLL; left && (copies = inventory_at(volume, *next)); ++*next) {
        const nodeset nodes = copies->unreadable & ~copies->denied;
        if (!nodes)
            continue;
        const struct request request = request_for(OP_DIGEST, copies->name, NULL);
        const nodeset readable = members_call(volume, nodes, &request, NULL, NULL);

        copies = inventory_at(volume, *next); /* the table may have changed */
        if (readable && copies && strcmp(copies->name, request.name) == 0) {
            copies->denied |= readable & copies->unreadable; /* now the listing decides */
            members_list(volume, readable, NULL);
        }
        left--;
    }
    *next = inventory_at(volume, *next) ? *next : 0;
}

/* Files can vanish, and backends be restored or turn read-only, with no request failing. */
static void watch_backends(struct volume *volume)
{
    int64_t listed_at = clock_now();
    size_t retried = 0;

    while (rest(volume)) {
        const size_t files = segments_count(volume) + chain_length(volume);
        if (clock_now() - members_polled_at(volume) >= POLL) {
            members_poll(volume);
            blob_trim();
        }
        if (clock_now() - listed_at >= POLL * (int64_t)(1 + files / FILES_PER_POLL)) {
            members_list(volume, members_up(volume), NULL);
            unlock_look_for_table(volume);
            retry_unreadable(volume, &retried);
            fork_judge(volume);
            listed_at = clock_now();
        }
        inventory_look_for_absent(volume, false);
    }
}

/* Work that fails is tried less and less often, until the set of backends changes. */
struct chore {
    int64_t next, backoff;
    nodeset up;
};

static bool is_time(const struct volume *volume, struct chore *chore)
{
    if (chore->up != members_up(volume))
        *chore = (struct chore){.up = members_up(volume)};
    return clock_now() >= chore->next;
}

static void reschedule(struct chore *chore, bool finished)
{
    chore->backoff = finished ? 0 : MIN(MAX(2 * chore->backoff, BACKOFF_LEAST), BACKOFF_MOST);
    chore->next = clock_now() + chore->backoff;
}

static bool catch_up(struct volume *volume)
{
    struct rebuild rebuild = {.progress = &(struct progress){is_open, volume}};

    turn_take(volume, &volume->upkeep);
    rebuild_run(volume, &rebuild);
    turn_give(volume, &volume->upkeep);

    const nodeset left = rebuild_targets(volume, false);
    NODESET_EACH (i, rebuild.mended & members_up(volume) & ~left)
        core_log(volume, LOG_NOTICE, "backend %u has caught up", i);
    return !left;
}

static nodeset failing_writes(const struct volume *volume)
{
    nodeset failing = 0;
    NODESET_EACH (i, members_writable(volume))
        failing |= members_at(volume, i)->write_error || members_at(volume, i)->claim_error
                       ? nodeset_of(i)
                       : 0;
    return failing;
}

static bool retry_writes(struct volume *volume)
{
    members_try_write(volume, failing_writes(volume));
    if (claim_file(volume).ballot)
        claim_take(volume);
    return !failing_writes(volume);
}

/* Compaction waits for a commit of this mount, so that one which only reads writes nothing. */
static void keep_house(struct volume *volume)
{
    struct chore catching_up = {0};
    struct chore compacting = {0};
    struct chore mending = {0};
    struct chore retrying = {0};
    struct chore rekeying = {0};

    while (rest(volume)) {
        if (is_time(volume, &rekeying) && unlock_is_key_gone(volume)) {
            unlock_restore_key(volume);
            reschedule(&rekeying, !unlock_is_key_gone(volume));
        }
        if (members_refusal(volume, NULL))
            continue;
        if (is_time(volume, &catching_up) && rebuild_targets(volume, false))
            reschedule(&catching_up, catch_up(volume));
        if (is_time(volume, &mending) && durable_chain_is_short(volume))
            reschedule(&mending, durable_mend_chain(volume, NULL) == 0);
        if (is_time(volume, &retrying) && failing_writes(volume))
            reschedule(&retrying, retry_writes(volume));
        if (is_time(volume, &compacting) && commit_is_fenced(volume) && compact_is_due(volume))
            reschedule(&compacting, compact_run(volume, COMPACT_IDLE,
                                                &(struct progress){is_open, volume}, NULL) == 0);
    }
}

void watch_start(struct volume *volume)
{
    core_spawn(volume, watch_backends);
    if (!volume->options.read_only)
        core_spawn(volume, keep_house);
}

void watch_stop(struct volume *volume)
{
    volume->closing = true;
    core_announce(volume);
    turn_take(volume, &volume->upkeep);
    turn_give(volume, &volume->upkeep);
    compact_await(volume);
}
