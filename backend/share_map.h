/*
 * The share files of one directory, as memory. On a local filesystem they are mapped, and stay
 * mapped between rounds. Elsewhere they are read afresh, because a page fault on a network mount
 * cannot report an error and may never return.
 */
#pragma once

#include "backend/driver.h"
#include "backend/share.h"

struct share_map;

/* A share file in memory. Touch its bytes only inside share_map_guarded. */
struct share_map_item {
    const uint8_t *bytes;
    size_t size;
    struct mapping *mapping; /* private */
};

/* Bytes of a share file. */
struct share_part {
    size_t offset, size;
};

/* Long reads keep up the pulse of `driver`, and stop if it is cancelled. */
struct share_map *share_map_new(struct driver *driver);
void share_map_free(struct share_map *share_map);

/* -EBADMSG if the file has the wrong size. */
int share_map_take(struct share_map *share_map, int directory, const struct share *share,
                   struct share_map_item *item);
void share_map_return(struct share_map_item *item);

/* Like share_map_take, but only a part is read, and only that part of the item may be touched. */
int share_map_take_part(struct share_map *share_map, int directory, const struct share *share,
                        struct share_part part, struct share_map_item *item);

/* Reads a part into `bytes`, and nothing around it. -EBADMSG if the file has the wrong size. */
int share_map_copy(struct share_map *share_map, int directory, const struct share *share,
                   struct share_part part, uint8_t *bytes);

/* A mapping keeps a removed file's space in use, so removals are announced. */
void share_map_forget(struct share_map *share_map, const char *name);
void share_map_forget_all(struct share_map *share_map);

/*
 * Runs `work`, which must take no lock and allocate nothing. Returns -EIO if it was cut short by a
 * mapped file that shrank or could not be read. Any thread may call this.
 */
int share_map_guarded(void (*work)(void *context), void *context);

/* Opens a regular file for reading, never through a link, and gives its size. */
int share_map_open(int directory, const char *name, uint64_t *size);

/* Reads the first `size` bytes of such a file. -EBADMSG if it has fewer. */
int share_map_read(struct share_map *share_map, int fd, uint8_t *bytes, size_t size);

/* False on a network or FUSE filesystem. Files there are read anew each time, and never mapped. */
bool share_map_is_local(int fd);
