/*
 * Room on the backends. A write is refused before it is accepted, so that it is the writer who
 * hears of a full disk, and enough is kept back to commit deletions and to compact.
 */
#pragma once

#include "fs/volume/members.h"

enum {
    SPACE_ROW = 256
}; /* what a new name or attribute may add to a commit */

/* In bytes on each backend, going by the one with the least. */
struct space {
    uint64_t available, capacity;
    int64_t polled_at;
    uint64_t catalog_size; /* at the last commit */
    uint64_t metadata;     /* admitted since then */
    struct copies ballast;
};

/* Call when a member's brief listing has changed. */
void space_update(struct volume *volume);

/* The bytes of file data that can still be taken. */
uint64_t space_room(const struct volume *volume);

/*
 * Every change starts here, and then happens without letting go of the lock. One that adds neither
 * `data` nor `metadata` is allowed on a full disk. Waits. Fails with -EROFS or -ENOSPC.
 */
int space_admit(struct volume *volume, uint64_t data, uint64_t metadata);

/*
 * The ballast is a file of noise on each backend. If others fill the disk, removing it makes room
 * for the commit that deletes our files.
 */
void ballast_weigh(struct volume *volume);

/* Both wait. The first returns whether any backend was rid of it. */
bool ballast_release(struct volume *volume, nodeset nodes);
void ballast_restore(struct volume *volume, nodeset nodes);
