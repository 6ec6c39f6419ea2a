/*
 * The threads that take the kernel's requests.
 *
 * A program that works through a tree makes a dozen tiny requests per file, each after the last
 * reply, and waking a thread costs more than serving one. So one thread serves them all while they
 * come one at a time, and looks for the next for a moment before it sleeps. More join when requests
 * overlap, or when one takes longer than a millisecond or two. libfuse's own loop wakes a different
 * thread for each request.
 */
#pragma once

struct fuse_buf;
struct fuse_session;
struct loop;

typedef void loop_handler(void *context, const struct fuse_buf *request);

/* Starts serving a session whose handshake is done, with at most `limit` threads. */
int loop_start(struct fuse_session *fuse, unsigned limit, loop_handler *handle, void *context,
               struct loop **started);

/*
 * Adds threads as needed, until the filesystem is unmounted or the descriptor `quit` is readable.
 * Then waits for the requests in hand, and frees the loop.
 */
int loop_run(struct loop *loop, int quit);
