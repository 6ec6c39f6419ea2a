/* The backends of an open volume: which are up, and requests to several at once. */
#pragma once

#include "backend/listing.h"
#include "backend/node.h"
#include "fs/volume/status.h"

enum header_health {
    HEADER_GOOD,
    HEADER_OUTDATED,
    HEADER_DAMAGED
};

struct member {
    char *location;    /* absolute, or NULL if unknown */
    struct node *node; /* likewise */
    uint64_t since;    /* the tick at which it last went down or moved: older news of it is void */
    struct why trouble;
    unsigned failures;    /* in a row */
    struct listing brief; /* of its directory, unless that is missing */

    /* Until then it is left out of rounds, if enough others remain for queries. */
    int64_t benched_until;

    /* While it is down. */
    enum backend_state absence;
    int64_t probe_at;

    /* While it is up. */
    char anchor[NAME_SIZE];
    enum header_health header;
};

/*
 * Which backends have a file. Only backends that are up appear here. A listing may be older than a
 * write, so one that was asked for before tick `changed` cannot say that the file is gone.
 */
struct copies {
    char name[NAME_SIZE];
    uint64_t size;
    nodeset held;
    nodeset spoilt; /* have the name, with the wrong size or contents */
    uint64_t changed;
};

void copies_add(struct volume *volume, struct copies *copies, nodeset nodes);

/* Walks over every file that a backend should have, starting from 0. NULL after the last. */
struct copies *copies_at(struct volume *volume, size_t index);

void members_open(struct volume *volume);
void members_close(struct volume *volume);

/* Gives a member a new location, where it is down until a survey. */
void members_move(struct volume *volume, unsigned index, const char *location);

nodeset members_all(const struct volume *volume);
nodeset members_trusted(const struct volume *volume);

/* Those of `nodes` that have neither gone down nor moved since `tick`. */
nodeset members_steady(const struct volume *volume, nodeset nodes, uint64_t tick);

void members_take_down(struct volume *volume, unsigned index, enum backend_state absence,
                       const char *reason);

/* Takes down the `failed` members of a batch that was started at `tick`. */
void members_fail(struct volume *volume, const struct batch *batch, nodeset failed, uint64_t tick);

void members_distrust(struct volume *volume, nodeset nodes);

/*
 * Sends a request to those of `to` that are up, waits, and returns those that succeeded. Node i
 * gets bodies[i], unless `bodies` is NULL. The anchor is its header, unless the request has one. A
 * node is taken down if it fails for a reason other than one bad file or a refusal to write. One
 * whose header is gone is then surveyed, as it may only have traded places. The caller frees
 * `*batch`, unless it passed NULL.
 */
nodeset members_call(struct volume *volume, nodeset to, const struct request *request,
                     struct blob *const *bodies, struct batch **batch);

/* members_call for a LIST. The caller clears the listings of the nodes returned. */
nodeset members_list(struct volume *volume, nodeset to, struct listing listings[NODES_MAX]);

/* Asks for fresh figures of space, and renews our locks. Waits. Returns who is locked by another.
 */
nodeset members_poll(struct volume *volume);

/* Removes from each listed node the files for which `doomed` holds. Waits. Returns who is rid. */
nodeset members_remove(struct volume *volume, nodeset nodes, const struct listing *listings,
                       const char *anchor, bool (*doomed)(const char *name, void *context),
                       void *context);

nodeset batch_failed_with(const struct batch *batch, int error);
void listings_clear(struct listing listings[NODES_MAX], nodeset nodes);
void blobs_drop(struct blob **blobs, size_t count);

/* Adds to `why` what is wrong with each member that is down. */
void members_explain(const struct volume *volume, struct why *why);
