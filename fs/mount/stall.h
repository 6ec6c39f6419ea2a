/*
 * Lets a program end while its request waits for backends that do not answer.
 *
 * The kernel holds a caller, even a killed one, until its request is answered. So a request that
 * has waited long is answered with EINTR as soon as its caller has a signal that asks it to end.
 * The work itself goes on, so backends see no difference, and its reply is dropped. That is right
 * only for work whose effect nobody could miss: a read, a sync, or the wait that comes before a
 * change.
 *
 * The kernel's own FUSE_INTERRUPT is not enough. It comes once, for any signal, though few programs
 * expect EINTR from a disk; and it never comes for read-ahead.
 */
#pragma once

#include <linux/fuse.h>
#include <stdbool.h>

struct stalls;

/* Starts a thread, which answers on the FUSE device. */
struct stalls *stalls_start(int device);

/* No other call may be running. Accepts NULL. */
void stalls_stop(struct stalls *stalls);

/*
 * From now on the kernel may release the request's open file and forget its inode at any moment, so
 * its handler must not use the file's handle. `paged` says that it fills the page cache, where an
 * error can become a SIGBUS.
 */
void stalls_watch(struct stalls *stalls, const struct fuse_in_header *request, bool paged);

/* Stops watching a request, if it was watched. Returns whether it has been answered. */
bool stalls_forget(struct stalls *stalls, uint64_t unique);
