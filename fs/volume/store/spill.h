/*
 * A file on the client's disk with places for records. Each is sealed afresh, under a salt that is
 * kept elsewhere, so the file shows neither the data nor which records of the backends it holds.
 */
#pragma once

#include "fs/volume/core/core.h"

/* Where one record is. All zero is nowhere. */
struct spilled {
    struct spill *spill;
    uint32_t place;
    uint8_t salt[SALT_SIZE];
};

/* Takes over `fd`. `lasting` says that it outlasts the mount. Neither needs the lock. */
struct spill *spill_new(int fd, bool lasting);
void spill_free(struct spill *spill); /* accepts NULL */

bool spill_is_lasting(const struct spill *spill);
size_t spill_taken(const struct spill *spill);

/* The lowest free place. The caller sees to it that not too many are taken. */
struct spilled spill_take(struct spill *spill);

/* Takes a place that an earlier mount has filled. False if it is taken already. */
bool spill_take_at(struct spill *spill, uint32_t place);

/* Frees the place, if there is one, and zeroes `spilled`. */
void spill_give_back(struct spilled *spilled);

/* The rest do I/O, and are called without the lock. */

/* Sets aside disk space for the first so many places, where the filesystem can. */
int spill_allocate(const struct volume *volume, const struct spill *spill, size_t places);

/* Gives up the disk space of all but the first so many. */
void spill_truncate(const struct volume *volume, const struct spill *spill, size_t places);

/* The places that the file has, and those that its disk has room for without being filled. */
struct spill_space {
    uint64_t own, free;
    bool tight; /* others have taken most of what was left to them */
    uint64_t device;
};

struct spill_space spill_measure(const struct volume *volume, const struct spill *spill);

/* Which record of the volume a place holds. */
struct spill_label {
    uint8_t segment[SEGMENT_ID_SIZE];
    uint32_t record;
};

/* Chooses the salt. */
int spill_write(const struct volume *volume, struct spilled *spilled, struct spill_label label,
                const uint8_t *plain);

/* `plain` has the size of a record. -EBADMSG if the place holds anything else. */
int spill_read(const struct volume *volume, const struct spilled *spilled, struct spill_label label,
               uint8_t *plain);
