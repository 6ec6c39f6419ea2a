/*
 * What a volume keeps on the client's disk: a temporary spill for large rounds and, if asked for, a
 * disk cache that outlasts the mount. Whatever goes wrong there only makes them smaller, or empty.
 * Sizes are in records.
 */
#pragma once

#include "fs/volume/store/cache.h"

/* These two need no lock. */
struct client_disk *client_disk_new(void);
void client_disk_free(struct client_disk *disk);

/* Opens the files, and takes up what the disk cache holds of the volume's segments. */
void client_disk_open(struct volume *volume);

/* Saves the disk cache's index, which is the only way to what the file holds. Waits. */
void client_disk_save(struct volume *volume);

/*
 * Follows the free space, gives up a temporary spill that is no longer used, and saves now and
 * then. Waits. Returns when to call it again.
 */
int64_t client_disk_tend(struct volume *volume);

/*
 * For when a backend is full. Gives up the temporary spill if that shares a disk with a backend and
 * takes more than is left there, and returns whether it did. Waits.
 */
bool client_disk_give_way(struct volume *volume);

/* Keeps the temporary spill from being given up for lack of use. */
void client_disk_cherish(struct volume *volume);

/* The most that one round may put there; and that, less what rounds under way have reserved. */
size_t client_disk_capacity(const struct volume *volume);
size_t client_disk_room(const struct volume *volume);

/* The bytes that the temporary spill and the disk cache hold. */
uint64_t client_disk_held(const struct volume *volume, bool lasting);

/* Where a round of this size goes: the disk cache, or if it `must` the temporary spill; or NULL. */
struct spill *client_disk_choose(const struct volume *volume, size_t records, bool must);

/*
 * Evicts as needed from what client_disk_choose has just returned, and takes `count` places. Waits.
 * Returns false, with none taken, if the disk has no room.
 */
bool client_disk_reserve(struct volume *volume, struct spill *spill, size_t count,
                         struct spilled *places);

/* Leaves a spill alone for a while, after a write to it has failed. */
void client_disk_fail(struct volume *volume, struct spill *spill, int error);

/* A new reference to a spilled record; or NULL, if that is no longer to be had. Waits. */
struct blob *client_disk_read(struct volume *volume, const struct segment *segment, uint32_t record,
                              struct spilled spilled);

/* Likewise for any record that the cache has, which is then in memory too. */
struct blob *client_disk_load(struct volume *volume, uint64_t segment, uint32_t record);
