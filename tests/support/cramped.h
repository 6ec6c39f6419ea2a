/*
 * An open volume whose four backends seem to lie on small disks of their own. Any two can be read,
 * and three are a quorum. A test that uses it wraps fstatvfs64 and listing_same_filesystem.
 */
#pragma once

#include "fs/volume/core/core.h"
#include "tests/support/client.h"

enum {
    CRAMPED_DISK = 16 << 20, /* bytes, at first */
    CRAMPED_SEGMENT = 16,    /* records in a full segment, on a disk of that size */
};

extern struct client cramped;

/* Evaluates one expression with the volume's lock, so that no assertion fails while it is held. */
#define LOCKED(expression)                                                                         \
    ({                                                                                             \
        core_lock(cramped.volume);                                                                 \
        __auto_type locked_result = (expression);                                                  \
        core_unlock(cramped.volume);                                                               \
        locked_result;                                                                             \
    })

/* For cmocka. The second fails if a disk was ever seen to hold more than it can. */
int cramped_set_up(void **state);
int cramped_tear_down(void **state);

/* Closes the volume, and opens it with all backends but those that are `absent`. */
void cramped_reopen(nodeset absent);

void cramped_resize(uint64_t bytes);

/* Lets other programs fill the disks, until writers have only `spare` bytes of each. */
void cramped_squeeze(uint64_t spare);

/*
 * Stores a new file of `size` bytes in a segment of its own, and cuts it down to `live` bytes.
 * These segments are counted from 0, and bit i of a set of them stands for segment i.
 */
void cramped_lay(size_t size, size_t live);

/* Likewise for a full segment, of which so many records stay live. */
void cramped_lay_full(unsigned live_records);

uint64_t cramped_number(unsigned index);

/* The set of those segments that the volume has given up. */
uint64_t cramped_gone(void);

/* Asserts that each of those files reads as it should. */
void cramped_verify(void);
