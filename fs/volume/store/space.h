/* Room on the backends, and how much of it is spoken for. None of these waits. */
#pragma once

#include "fs/volume/backends/copies.h"
#include "fs/volume/core/core.h"

enum {
    SPACE_BLOCK = 4096,
    SPACE_PARTS = 64, /* a segment takes at most one such part of a disk */
};

/* A balance sheet. Any part may read it; each entry is kept by the part that is named. */
struct space {
    /* space_update: bytes on each backend, going by the one with the least. */
    uint64_t available, capacity;

    uint64_t catalog_size; /* commit.c: at the last one */
    uint64_t metadata;     /* admission adds what it lets in, and a commit takes it off */
    uint64_t snapshot_size, lineage_size; /* chain.c */

    /* File data on its way to the backends. */
    uint64_t buffered;                            /* buffer.c: bytes */
    uint64_t unstored_records, unstored_segments; /* log.c: the open segment is only in the first */
    uint64_t promised;                            /* relocate.c: bytes that it is about to copy */

    struct copies reserve; /* reserve.c: the file that holds room back for emergencies */
    bool garbage;          /* space_note_garbage sets it, and a sweep clears it */
};

/* These two need no lock. */
struct space *space_new(void);
void space_free(struct space *space);

/* Calls for a sweep, once a commit has made that safe. */
void space_note_garbage(struct volume *volume);

/* The records in a full segment. Small disks get small segments, so that compaction has room. */
uint32_t space_segment_records(const struct volume *volume);

/* Call when a member's brief listing has changed. */
void space_update(struct volume *volume);

/* What this much file data takes on each backend, and the reverse. */
uint64_t space_as_data(const struct volume *volume, uint64_t bytes);
uint64_t space_as_share(const struct volume *volume, uint64_t data);

/* Those of `nodes` that can store `bytes` and then a commit. */
nodeset space_roomy(const struct volume *volume, nodeset nodes, uint64_t bytes);

/* Whether all that is on its way, `data` and a commit would fit if `gain` more bytes were free. */
bool space_fits(const struct volume *volume, uint64_t data, int64_t gain);

/* The bytes on each backend that are left for writers, if `gain` more were free. */
uint64_t space_spare(const struct volume *volume, uint64_t gain);

/* The bytes of file data that writers can still add without a compaction. */
uint64_t space_room(const struct volume *volume);
