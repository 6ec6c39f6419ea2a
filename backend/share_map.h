/*
 * The share files of one directory, as memory. On a local filesystem they are mapped, and stay
 * mapped between rounds. Elsewhere they are read afresh, because a page fault on a network mount
 * cannot report an error and may never return.
 */
#pragma once

#include "backend/driver.h"
#include "backend/share.h"

struct shelf;

/* A share file in memory. Touch its bytes only inside shelf_guarded. */
struct shelf_item {
    const uint8_t *bytes;
    size_t size;
    struct mapping *mapping; /* private */
};

/* Long reads keep up the pulse of `driver`, and stop if it is cancelled. */
struct shelf *shelf_new(struct driver *driver);
void shelf_free(struct shelf *shelf);

/* -EBADMSG if the file has the wrong size. */
int shelf_take(struct shelf *shelf, int directory, const struct share *share,
               struct shelf_item *item);
void shelf_return(struct shelf_item *item);

/* A mapping keeps a removed file's space in use, so removals are announced. */
void shelf_forget(struct shelf *shelf, const char *name);
void shelf_forget_all(struct shelf *shelf);

/*
 * Runs `work`, which must take no lock and allocate nothing. Returns -EIO if it was cut short by a
 * mapped file that shrank or could not be read. Any thread may call this.
 */
int shelf_guarded(void (*work)(void *context), void *context);

/* Opens a regular file for reading, never through a link, and gives its size. */
int shelf_open(int directory, const char *name, uint64_t *size);

/* Reads the first `size` bytes of such a file. -EBADMSG if it has fewer. */
int shelf_read(struct shelf *shelf, int fd, uint8_t *bytes, size_t size);
