/* What happens to each of the kernel's requests before libfuse hands it to a handler. */
#pragma once

struct fuse_buf;

/*
 * Notes that the mount is in use, and lets a wait for the backends be interrupted (stall.h). Then
 * has the request handled, unless it was answered in the meantime. `context` is the session.
 */
void gate_pass(void *context, const struct fuse_buf *request);
