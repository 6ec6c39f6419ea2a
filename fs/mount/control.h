/*
 * The daemon's end of the control channel, by which commands reach a mounted volume. It admits the
 * daemon's own user and root. Each client has a thread, so a long repair holds up no status.
 */
#pragma once

#include "fs/volume/volume.h"

/* The folder's notice is the socket's name, and then this while the volume is being closed. */
#define CONTROL_CLOSING "closing"

struct control;

/* Listens under a random name, and posts it in the locked `folder`. */
int control_start(struct volume *volume, struct folder *folder, struct control **started,
                  struct errmsg *why);

/* Interrupts all work, and returns once nothing here uses the volume or the folder. */
void control_stop(struct control *control);

/* After control_stop: tells those who wait in `umount` how closing went, and frees the channel. */
void control_finish(struct control *control, int error, const struct errmsg *why);

/* When a command other than `status` last had work done, by clock_now. For any thread. */
int64_t control_last_use(struct control *control);
