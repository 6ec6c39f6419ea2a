/* The backends of an open volume: which are up, and requests to several at once. */
#pragma once

#include "backend/listing.h"
#include "backend/node.h"
#include "fs/volume/copies.h"
#include "fs/volume/status.h"

enum header_health {
    HEADER_GOOD,
    HEADER_OUTDATED,
    HEADER_DAMAGED,
    HEADER_UNREADABLE,
    HEADER_GONE, /* the backend is known by its shares, and only a repair may write to it */
};

struct member {
    char *location;    /* absolute, or NULL if unknown */
    struct node *node; /* likewise */
    uint64_t since;    /* the tick at which it last went down or moved: older news of it is void */
    struct why trouble;
    unsigned failures;    /* in a row */
    struct listing brief; /* of its directory, unless that is missing */

    int write_error; /* of the last write that it was asked for; or 0 */
    int claim_error; /* of the last try to remove another client's claim; or 0 */

    /* Until then it is left out of rounds, if enough others remain for queries. */
    int64_t benched_until;

    /* While it is down. */
    enum backend_state absence;
    int64_t probe_at;

    /* While it is up. */
    char anchor[NAME_SIZE];
    enum header_health header;
    int header_error; /* if that is unreadable */
    int access_error; /* -EROFS or -EACCES if its listing says that writes would fail; or 0 */

    /* While it has diverged: see fork.h. */
    char strange_link[NAME_SIZE]; /* the newest */
    struct why fork;
};

void members_open(struct volume *volume);
void members_close(struct volume *volume);

/* Gives a member a new location, where it is down until a survey. */
void members_move(struct volume *volume, unsigned index, const char *location);

nodeset members_all(const struct volume *volume);
nodeset members_trusted(const struct volume *volume);

/* Up, and with nothing that bars a write: see members_bar. No write goes to any other. */
nodeset members_writable(const struct volume *volume);

/* Why an up member is not written to, as a clause; or NULL. */
const char *members_bar(const struct volume *volume, unsigned index);

/* Down at a known location that does not answer, so they may come back with all they had. */
nodeset members_unreachable(const struct volume *volume);

/* Those of `nodes` that have neither gone down nor moved since `tick`. */
nodeset members_steady(const struct volume *volume, nodeset nodes, uint64_t tick);

void members_take_down(struct volume *volume, unsigned index, enum backend_state absence,
                       const char *reason);

/* Takes down the `failed` members of a batch that was started at `tick`. */
void members_fail(struct volume *volume, const struct batch *batch, nodeset failed, uint64_t tick);

void members_distrust(struct volume *volume, nodeset nodes);

/*
 * Sends a request to those of `to` that are up, or for a write those that are writable. Waits, and
 * returns those that succeeded. Node i
 * gets bodies[i], unless `bodies` is NULL. The anchor is its header, unless the request has one. A
 * node is taken down if it fails for a reason other than one bad file or a refusal to write. One
 * whose header is gone is then surveyed, as it may only have traded places. The caller frees
 * `*batch`, unless it passed NULL.
 */
nodeset members_call(struct volume *volume, nodeset to, const struct request *request,
                     struct blob *const *bodies, struct batch **batch);

/* A request for a full listing, which also tells what may not be read or written. */
struct request members_list_request(void);

/* Takes in what an up member's listing shows. It was asked for at `tick`. Does not wait. */
void members_learn(struct volume *volume, unsigned index, const struct listing *listing,
                   uint64_t tick);

/*
 * members_call for a LIST, and then members_learn. Unless `listings` is NULL, the caller clears
 * those of the nodes returned.
 */
nodeset members_list(struct volume *volume, nodeset to, struct listing listings[NODES_MAX]);

/*
 * Takes in the names with which `nodes` answered a PUT that had LIST_NAMES, and was started at
 * `tick`. Returns those that sent names, among them `wanted`. Does not wait.
 */
nodeset members_learn_names(struct volume *volume, const struct batch *batch, nodeset nodes,
                            const char *wanted, uint64_t tick);

/* Those of `nodes` that have a file. Waits. */
nodeset members_have(struct volume *volume, nodeset nodes, const char *name);

/* Writes a file and removes it again, to see whether that works. Waits. */
void members_try_write(struct volume *volume, nodeset nodes);

/* Asks for fresh figures of space, and renews our locks. Waits. Returns who is locked by another.
 */
nodeset members_poll(struct volume *volume);

typedef bool file_filter(const char *name, unsigned node, void *context);

/* Removes from each listed node the files for which `doomed` holds. Waits. Returns who is rid. */
nodeset members_remove(struct volume *volume, nodeset nodes, const struct listing *listings,
                       const char *anchor, file_filter *doomed, void *context);

nodeset batch_failed_with(const struct batch *batch, int error);
void listings_clear(struct listing listings[NODES_MAX], nodeset nodes);
void blobs_drop(struct blob **blobs, size_t count);

/* Adds to `why` what is wrong with each member that is down. */
void members_explain(const struct volume *volume, struct why *why);
