/* Requests to several backends at once, and what their outcome says of each. */
#pragma once

#include "fs/volume/core/core.h"

/*
 * Sends a request to those of `to` that are up, or for a write those that are writable. Waits, and
 * returns those that succeeded. Node i gets bodies[i], unless `bodies` is NULL. The anchor is its
 * header, unless the request has one. A node is taken down if it fails for a reason other than one
 * bad file or a refusal to write. One whose header is gone is then surveyed, as it may only have
 * traded places. The caller frees `*batch`, unless it passed NULL.
 */
nodeset members_call(struct volume *volume, nodeset to, const struct request *request,
                     struct blob *const *bodies, struct batch **batch);

struct members_call {
    nodeset to;
    struct request request;
    /* The outcome. The caller frees the batch. */
    nodeset done;
    struct batch *batch;
};

/* members_call for each, in order, but all sent before any reply is awaited: one round trip. */
void members_call_all(struct volume *volume, struct members_call *calls, size_t count);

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

/* A request that succeeds only where a file is. */
struct request members_have_request(const char *name);

/* Those of `nodes` that have a file. Waits. */
nodeset members_have(struct volume *volume, nodeset nodes, const char *name);

/* Writes a file and removes it again, to see whether that works. Waits. */
void members_try_write(struct volume *volume, nodeset nodes);

/*
 * Asks for fresh figures of space, and renews our locks. Waits. Returns who is locked by another.
 */
nodeset members_poll(struct volume *volume);
int64_t members_polled_at(const struct volume *volume);

/* When the figures of space were last renewed: by a poll, or by the replies to a write. */
int64_t members_measured_at(const struct volume *volume);

typedef bool file_filter(const char *name, unsigned node, void *context);

/*
 * Removes from each listed node the files for which `doomed` holds. Waits. Returns the nodes on
 * which every removal succeeded.
 */
nodeset members_remove(struct volume *volume, nodeset nodes, const struct listing *listings,
                       const char *anchor, file_filter *doomed, void *context);

nodeset batch_failed_with(const struct batch *batch, int error);
void listings_clear(struct listing listings[NODES_MAX], nodeset nodes);
