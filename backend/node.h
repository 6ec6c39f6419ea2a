/*
 * A node is a backend with a thread of its own, which works through requests in order. A batch is
 * a set of requests to different nodes, running at once. A backend that hangs blocks only its own
 * thread, and refuses further requests until it comes back.
 */
#pragma once

#include "backend/driver.h"
#include "codec/nodeset.h"

struct node;
struct batch;

/* Takes over `driver`. Nodes are reference-counted; both functions accept NULL. */
struct node *node_new(struct driver *driver);
struct node *node_hold(struct node *node);
void node_drop(struct node *node);

/*
 * Whether it is a directory on a network or FUSE mount, so that a scan downloads its whole share.
 */
bool node_scans_remotely(const struct node *node);

/* Whether it is a directory on a disk of this machine. */
bool node_is_near(const struct node *node);

struct batch *batch_new(void);

/* Starts a request, known in the batch by `index`. It takes its own reference to the body. */
void batch_add(struct batch *batch, unsigned index, struct node *node,
               const struct request *request);

/*
 * Waits for the requests and returns those that succeeded. Large jobs take long, so `timeout` is no
 * limit on the whole. A request fails with -ETIMEDOUT when its node shows no progress for that
 * long, when it is that far behind the first `enough` successes, or when the node has used up its
 * allowance for one request (allowance.h). Time in which this process did not run is not held
 * against a node.
 */
nodeset batch_wait(struct batch *batch, unsigned enough, int64_t timeout);

/* After batch_wait. What these return lives as long as the batch. */
nodeset batch_members(const struct batch *batch);
int batch_error(const struct batch *batch, unsigned index);
const char *batch_message(const struct batch *batch, unsigned index);
struct blob *batch_reply(const struct batch *batch, unsigned index);

/* Whether the request timed out although its node kept saying that it was at work. */
bool batch_dawdled(const struct batch *batch, unsigned index);

/* Accepts NULL. */
void batch_free(struct batch *batch);

/* A batch of one. `reply` may be NULL. */
int node_call(struct node *node, const struct request *request, int64_t timeout,
              struct blob **reply, struct errmsg *why);
