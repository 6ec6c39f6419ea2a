/*
 * An open volume: its fixed facts, its lock and its threads. Each part of its state belongs to one
 * file, which alone knows the fields. Only `space` and `members` are open to view.
 *
 * One lock guards all the parts. Unless its header says otherwise, a function that takes a volume
 * is for fs/volume alone, and is called with the lock held. One that "waits" lets go of the lock
 * around I/O or long computation, so anything may have changed when it returns.
 *
 * Work that must not overlap takes a turn. Turns nest in this order: upkeep, compaction, commit,
 * claim, the judging of forks. The hints' turn comes after compaction, and never with commit.
 */
#pragma once

#include "backend/listing.h"
#include "backend/node.h"
#include "backend/share.h"
#include "fs/volume/core/handle.h"
#include "fs/volume/format/seal.h"
#include "util/mem.h"

#include <string.h>

/* All zero is a free one. */
struct turn {
    bool taken;
    unsigned waiting;
};

struct volume {
    /* Fixed once it is open. */
    struct folder *folder;
    struct volume_options options;
    struct scheme scheme;
    size_t payload; /* bytes of file data in a record */
    struct blob_pool *records;
    bool keyed;
    struct keyring keyring;
    struct catalog *catalog;

    pthread_mutex_t lock;
    pthread_cond_t changed;    /* a commit or a sweep may be due, or the volume is closing */
    pthread_cond_t turn_freed; /* any turn */
    uint64_t tick;             /* orders what we learn of the backends: see struct copies */
    bool started;              /* it is open: a change in the backends is now news */
    bool closing;              /* work that nobody asked for should end */
    bool stopping;             /* all threads should */
    struct turn upkeep;
    size_t thread_count;
    pthread_t *threads;

    /* The parts, by folder, lowest first. */
    struct members *members;
    struct segments *segments;
    struct cache *cache;
    struct client_disk *disk;
    struct write_behind *behind;
    struct space *space;
    struct chain *chain;
    struct forks *forks;
    struct claim *claim;
    struct log *log;
    void *held;
    struct buffers *buffers;
    struct hints *hints;
    struct reader_state *reader;
    struct commit *commit;
    struct compaction *compaction;
};

/* With no parts, no key and no threads. Neither takes the lock. */
struct volume *core_new(struct folder *folder, const struct volume_options *options);
void core_free(struct volume *volume);

static inline void core_lock(struct volume *volume)
{
    pthread_mutex_lock(&volume->lock);
}

static inline void core_unlock(struct volume *volume)
{
    pthread_mutex_unlock(&volume->lock);
}

/* For the last line of a public function. */
static inline int core_leave(struct volume *volume, int result)
{
    core_unlock(volume);
    return result;
}

static inline void core_announce(struct volume *volume)
{
    pthread_cond_broadcast(&volume->changed);
}

static inline void core_wait(struct volume *volume, int64_t until)
{
    cond_wait_until(&volume->changed, &volume->lock, until);
}

/* Runs `work` on a thread of its own, with the lock. It returns once `stopping` is set. */
void core_spawn(struct volume *volume, void (*work)(struct volume *volume));

/* Without the lock, once `stopping` is set and every thread has been woken. */
void core_join(struct volume *volume);

/* Waits. */
void turn_take(struct volume *volume, struct turn *turn);
void turn_give(struct volume *volume, struct turn *turn);

void core_log(const struct volume *volume, int priority, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
