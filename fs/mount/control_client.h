/* A command's end of the control channel. A connection carries one request. */
#pragma once

#include "fs/mount/control_job.h"

struct control_client;

/*
 * -ESRCH if no daemon listens for `folder`, though another command may hold its lock. The daemon
 * has `timeout` milliseconds to greet us, and must belong to us, to root or to the folder's owner.
 */
int control_client_open(const struct folder *folder, int64_t timeout,
                        struct control_client **opened, struct errmsg *why);

pid_t control_client_pid(const struct control_client *client);

/* Whether the daemon opened its volume read-only. */
bool control_client_is_read_only(const struct control_client *client);

/*
 * As control_job_run, in the daemon. Besides each stage, `progress` gets a NULL one several times a
 * second, so that it can interrupt.
 */
int control_client_call(struct control_client *client, json_t *request,
                        const struct progress *progress, json_t **report, struct errmsg *why);

/* Waits for the second outcome of "umount". */
int control_client_await(struct control_client *client, const struct progress *progress,
                         struct errmsg *why);

/* Hangs up, which interrupts any work that is left. Accepts NULL. */
void control_client_close(struct control_client *client);
