/*
 * The control channel's transport: JSON objects, one to a line, on an abstract unix socket.
 *
 *   daemon  {"version": 1, "pid": N, "read_only": BOOLEAN}, or a failure
 *   client  one request (control_job.h)
 *   daemon  any number of {"stage": TEXT, "done": N, "total": N}
 *   daemon  {"result": OBJECT}, or a failure: {"error": ERRNO, "why": TEXT}
 *
 * After the result of "umount", the daemon goes on: a stage when it starts to close the volume, and
 * a second result or failure when it has.
 */
#pragma once

#include "fs/volume/format/folder.h"

#include <jansson.h>
#include <stdint.h>
#include <sys/socket.h>
#include <sys/un.h>

enum {
    CONTROL_VERSION = 1,
    CONTROL_LINE_MAX = 64 << 20
};

/* Zero but for `fd` at first. */
struct control_line {
    int fd;
    char *bytes;           /* received, and not yet taken */
    size_t size, searched; /* the first `searched` hold no line end */
    size_t capacity;
};

/* Returns the address's length. A name that is too long is cut short. */
socklen_t control_line_address(const char *name, struct sockaddr_un *address);

/* The name of the socket of a daemon that cannot write one in its folder. */
void control_line_fixed_name(const struct folder *folder, char name[FOLDER_NOTICE_SIZE]);

/* The user at the other end, as the kernel tells it; or -1. */
uid_t control_line_peer(int fd);

/* Releases `message`. */
int control_line_send(int fd, json_t *message);

/*
 * Waits until the time `due` at most. After -ETIMEDOUT or -EINTR it may be called again. Otherwise
 * fails with -ECONNRESET at the end of input, -EMSGSIZE or -EBADMSG.
 */
int control_line_receive(struct control_line *line, int64_t due, json_t **message);

/* Frees the buffer, and leaves the descriptor open. */
void control_line_clear(struct control_line *line);
