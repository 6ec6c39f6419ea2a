/*
 * Room on the backends. A write is refused before it is accepted, so that it is the writer who
 * hears of a full disk, and enough is kept back to commit deletions and to compact.
 */
#pragma once

#include "fs/volume/members.h"

enum {
    SPACE_ROW = 256,  /* what a new name or attribute may add to a commit */
    SPACE_PARTS = 64, /* a segment takes at most one such part of a disk */
};

/* In bytes on each backend, going by the one with the least. */
struct space {
    uint64_t available, capacity;
    int64_t polled_at;
    uint64_t catalog_size; /* at the last commit */
    uint64_t metadata;     /* admitted since then */
    uint64_t promised;     /* file data that compaction is about to copy */
    struct copies ballast;
};

/* Call when a member's brief listing has changed. */
void space_update(struct volume *volume);

/* What this much file data takes on each backend, and the reverse. */
uint64_t space_as_data(const struct volume *volume, uint64_t bytes);
uint64_t space_as_share(const struct volume *volume, uint64_t data);

/* Those of `nodes` that can store `bytes` and then a commit. */
nodeset space_roomy(const struct volume *volume, nodeset nodes, uint64_t bytes);

/* Whether all that is on its way, `data` and a commit would fit if `gain` more bytes were free. */
bool space_fits(const struct volume *volume, uint64_t data, int64_t gain);

/* The bytes of file data that writers can still add without a compaction. */
uint64_t space_room(const struct volume *volume);

/* -ENOSPC, with the reason, if no more can be written even after a compaction. */
int space_refusal(const struct volume *volume, struct why *why);

/*
 * Every change starts here, and then happens without letting go of the lock. One that adds neither
 * `data` nor `metadata` is allowed on a full disk. Waits. Fails with -EROFS or -ENOSPC.
 */
int space_admit(struct volume *volume, uint64_t data, uint64_t metadata);

/* Likewise for one that only says that `data` could be written. It compacts nothing for that. */
int space_admit_promise(struct volume *volume, uint64_t data);

/* Likewise for a change that can only shrink the catalog, and so is never too much for it. */
int space_admit_removal(struct volume *volume);

/*
 * The ballast is a file of noise on each backend. If others fill the disk, removing it makes room
 * for the commit that deletes our files. Returns whether its size is to change.
 */
bool ballast_weigh(struct volume *volume);

/* The rest wait. */

/*
 * Repeats a PUT, without the ballast, where `batch` found no space for it. Returns who took it
 * then, and sets `*full` if any did not.
 */
nodeset ballast_retry(struct volume *volume, const struct batch *batch,
                      const struct request *request, bool *full);

/* Removes the ballast if that is what it takes for `data` to fit. Returns whether it does. */
bool ballast_make_room(struct volume *volume, uint64_t data);

/* log_flush, which the ballast makes way for. */
int ballast_flush_log(struct volume *volume);

void ballast_restore(struct volume *volume, nodeset nodes);
