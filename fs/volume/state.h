/*
 * The inside of a volume, for this folder alone.
 *
 * One lock guards all of it. A function in this folder's private headers is called with the lock
 * held, unless it says otherwise. One that "waits" lets go of the lock around I/O or long
 * computation, so anything may have changed when it returns.
 *
 * Work that must not overlap takes a turn. Turns nest in this order: upkeep, compaction, commit,
 * claim, the judging of forks.
 */
#pragma once

#include "fs/volume/buffer.h"
#include "fs/volume/cache.h"
#include "fs/volume/catalog.h"
#include "fs/volume/chain.h"
#include "fs/volume/claim.h"
#include "fs/volume/commit.h"
#include "fs/volume/fork.h"
#include "fs/volume/header.h"
#include "fs/volume/keycopies.h"
#include "fs/volume/log.h"
#include "fs/volume/members.h"
#include "fs/volume/space.h"

struct volume {
    /* Fixed once it is open. */
    struct folder *folder;
    struct volume_options options;
    struct scheme scheme;
    size_t payload; /* bytes of file data in a record */
    struct blob_pool *records;
    bool keyed;
    struct keyring keyring;

    pthread_mutex_t lock;
    pthread_cond_t changed;     /* broadcast for anything that a thread may be waiting for */
    uint64_t tick;              /* orders what we learn of the backends: see struct copies */
    bool started;               /* it is open: a change in the backends is now news */
    bool closing;               /* work that nobody asked for should end */
    bool stopping;              /* all threads should */
    bool in_upkeep, compacting; /* turns */
    size_t thread_count;
    pthread_t *threads;

    struct header header; /* the generation that the passphrase opened */
    struct keys keys;
    struct member members[NODES_MAX];
    nodeset up;         /* reachable, and known to be this volume's */
    nodeset distrusted; /* up, but caught in a wrong answer */
    struct catalog *catalog;
    void *held; /* a tsearch tree: see inode.h */
    struct buffers buffers;
    struct segments segments;
    struct cache cache;
    struct log log;
    struct chain chain;
    struct claim claim;
    struct forks forks;
    struct commit commit;
    struct space space;
    struct fetcher *fetcher;
    struct counters counters;
    uint64_t forced_bytes; /* that compaction moved onto fewer backends, for lack of space */
};

/* With backends not yet surveyed, no key and no threads. Neither takes the lock. */
struct volume *state_new(struct folder *folder, const struct volume_options *options);
void state_free(struct volume *volume);

static inline void state_lock(struct volume *volume)
{
    pthread_mutex_lock(&volume->lock);
}

static inline void state_unlock(struct volume *volume)
{
    pthread_mutex_unlock(&volume->lock);
}

/* For the last line of a public function. */
static inline int state_leave(struct volume *volume, int result)
{
    state_unlock(volume);
    return result;
}

static inline void state_announce(struct volume *volume)
{
    pthread_cond_broadcast(&volume->changed);
}

static inline void state_wait(struct volume *volume, int64_t until)
{
    cond_wait_until(&volume->changed, &volume->lock, until);
}

/* Runs `work` on a thread of its own, with the lock. It returns once `stopping` is set. */
void state_spawn(struct volume *volume, void (*work)(struct volume *volume));

void turn_take(struct volume *volume, bool *busy);
void turn_give(struct volume *volume, bool *busy);

static inline bool state_is_quorum(const struct volume *volume, nodeset nodes)
{
    return nodeset_count(nodes & ~volume->distrusted) >= scheme_quorum(&volume->scheme);
}

/* -EROFS, with the reason, if the volume cannot be changed now. */
int state_refusal(const struct volume *volume, struct why *why);

void state_log(const struct volume *volume, int priority, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
