/*
 * The catalog: an SQLite database in memory, and the changes to it that no commit holds yet. One
 * thread at a time may use it. A statement that fails for lack of memory aborts. One that fails
 * otherwise has met a malformed database: it gives no rows, and the catalog is broken from then on.
 */
#pragma once

#include "util/blob.h"

#include <stdbool.h>

/* SQLite makes no snapshot or patchset of 2 GiB, and the whole catalog has to fit in memory. */
enum {
    CATALOG_SIZE_FULL = 1536 << 20, /* from here on, no new file, attribute or data is admitted */
    CATALOG_SIZE_MAX = 1920 << 20,  /* nor any change but a deletion */
};

struct catalog;

/* With no rows. */
struct catalog *catalog_new(void);

/* NULL if `image` is not what catalog_snapshot makes. It is used up as scratch space. */
struct catalog *catalog_load(uint8_t *image, size_t size);

/* Applies what catalog_changes made. After a failure the catalog can only be freed. */
bool catalog_apply(struct catalog *catalog, const uint8_t *changes, size_t size);

/* Accepts NULL. */
void catalog_free(struct catalog *catalog);

/* Changes are tracked from this call on. A second call forgets those so far. */
void catalog_track(struct catalog *catalog);

/* A broken catalog takes no more changes, and must not be committed. */
bool catalog_is_broken(struct catalog *catalog);

/*
 * Adds the tracked changes to `*changes`, which is NULL while there are none. Returns false if they
 * are too large for that, and so can only be saved by a snapshot.
 */
bool catalog_changes(struct catalog *catalog, struct blob **changes);

/* The whole database, or NULL if it is too large. */
uint8_t *catalog_snapshot(struct catalog *catalog, size_t *size);
void catalog_snapshot_free(uint8_t *image);

/* What a snapshot would take. */
size_t catalog_size(struct catalog *catalog);

/* Inode numbers, cookies and segment numbers all come from here, so none is ever used twice. */
uint64_t catalog_next(struct catalog *catalog);
