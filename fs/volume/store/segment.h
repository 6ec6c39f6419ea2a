/* Segments: the stretches of the log that become one file on each backend. */
#pragma once

#include "backend/share.h"
#include "fs/volume/backends/copies.h"
#include "fs/volume/catalog/catalog.h"
#include "fs/volume/core/core.h"

#include <sys/queue.h>

enum segment_state {
    SEGMENT_OPEN,   /* the end of the log */
    SEGMENT_CLOSED, /* waits for a writer */
    SEGMENT_STORING,
    SEGMENT_STORED,  /* on a quorum, so rounds scan it */
    SEGMENT_RETIRED, /* out of the catalog. Its files go after the next commit */
};

struct segment {
    uint64_t number; /* gives the order of the log */
    uint8_t id[SEGMENT_ID_SIZE];
    uint32_t records;
    uint32_t records_max; /* that it may come to have, while it is open */
    enum segment_state state;
    uint64_t live;  /* bytes that extents point to */
    bool packed;    /* compaction made it and all is still live, so a copy would gain nothing */
    bool awaited;   /* holds copies that compaction is about to point extents at, so is not dead */
    unsigned users; /* it stays, and so do its files, while there are any */
    uint64_t replaced_in; /* whatever replaces its bytes is in this segment or a later one; or 0 */
    struct copies copies;

    /* By record. Each is NULL until it is needed. */
    nodeset *bad;                /* nodes whose share is wrong */
    bool *lost;                  /* no k shares unseal */
    struct cache_entry **cached; /* the cache's */
    struct hinted *hinted;       /* the hint tables', which are then one of its users */

    /* The log's, until it is stored. */
    TAILQ_ENTRY(segment) unstored;
    int error; /* of the last attempt */
};

/* The table of a volume's segments. The first two need no lock. */
struct segments *segments_new(void);
void segments_free(struct volume *volume);

/* By number. The array is valid until the next wait. */
struct segment *const *segments_all(const struct volume *volume);
size_t segments_count(const struct volume *volume);

/* Summed over those that are not retired. */
uint64_t segments_live(const struct volume *volume);
uint64_t segments_records(const struct volume *volume);

/* Adds a segment with no records. Numbers must rise. */
struct segment *segments_add(struct volume *volume, uint64_t number, const uint8_t *id);
void segment_set_records(struct volume *volume, struct segment *segment, uint32_t records);
void segment_add_live(struct volume *volume, uint64_t number, int64_t bytes);

/* Whether a catalog's segments, extents and numbers fit together. It needs no lock. */
bool segments_make_sense(const struct volume *volume, struct catalog *catalog);

/* Fills the table from the volume's catalog, which makes sense. */
void segments_load(struct volume *volume);

/* NULL if there is none, or it is retired. */
struct segment *segments_find(const struct volume *volume, uint64_t number);

/* Takes one with nothing live out of the catalog. Only a commit may, as it starts. */
void segment_retire(struct volume *volume, struct segment *segment, uint64_t first_uncommitted);

/* Frees the retired segments that have no users. Returns whether any are left. */
bool segments_release_retired(struct volume *volume);

/* The nodes believed to have a good share of a record. */
static inline nodeset segment_intact(const struct segment *segment, uint32_t record)
{
    return segment->copies.held & ~(segment->bad ? segment->bad[record] : 0);
}

/* The nodes that have the file, but with damage in it. */
nodeset segment_damaged(const struct segment *segment);

/* The nodes that have the file, with no damage that we know of. */
static inline nodeset segment_whole(const struct segment *segment)
{
    return segment->copies.held & ~segment_damaged(segment);
}

/* Whether a record, or any of them, cannot be had from the backends as they are now. */
bool segment_is_lost(const struct volume *volume, const struct segment *segment, uint32_t record);
bool segment_has_losses(const struct volume *volume, const struct segment *segment);

/* The segments with numbers from `first` up to but not including `end`. */
struct segment_range {
    uint64_t first, end;
};

/* The index in the table of the first segment whose number is at least `number`. */
size_t segments_search(const struct volume *volume, uint64_t number);

/* The nodes that have every stored segment of a range whole. */
nodeset segments_holders(const struct volume *volume, struct segment_range range);

/* Returns whether this is news. */
bool segment_mark_bad(struct segment *segment, uint32_t record, nodeset nodes);
void segment_mark_lost(struct segment *segment, uint32_t record);
void segment_clear_damage(struct segment *segment, nodeset nodes);

/* Forgets which records did not unseal: there is another share to try, or a newer verdict. */
void segment_forget_losses(struct segment *segment);

/* Writes files[i] as the share of each of `nodes`, and returns those that took it. Waits. */
nodeset segment_write_shares(struct volume *volume, struct segment *segment, nodeset nodes,
                             struct blob *const *files);

/* The rest need no lock, while the caller has raised `users`. */

struct share segment_share(const struct volume *volume, const struct segment *segment,
                           unsigned node);

/* Each buffer has the size of a record, of which the plain text fills `payload` bytes. */
void segment_seal(const struct volume *volume, const struct segment *segment, uint32_t record,
                  const uint8_t *plain, uint8_t *sealed);
bool segment_unseal(const struct volume *volume, const struct segment *segment, uint32_t record,
                    uint8_t *bytes);
bool segment_unseal_to(const struct volume *volume, const struct segment *segment, uint32_t record,
                       const uint8_t *sealed, uint8_t *plain);

/* Makes files[i] for each of `nodes`. Where a record is NULL, the shares fail their checksums. */
void segment_encode(const struct volume *volume, const struct segment *segment,
                    struct blob *const *records, nodeset nodes, struct blob *files[NODES_MAX]);
