#include "backend/ssh.h"

#include "backend/rsh.h"
#include "backend/wire.h"
#include "util/mem.h"

#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

enum {
    CANCEL_CHECK = 50,
    READY_WAIT = 5,
    EXIT_PATIENCE = 1000,
    CONNECT_TRIES = 8,
    CONNECT_BACKOFF = 200,
    CHATTER_QUOTED = 60
};

struct ssh {
    struct driver driver;
    char **command;
    char *host, *path;
    struct rsh rsh;
    bool in_body;        /* what is being received is no heartbeat */
    unsigned unanswered; /* requests sent. No new connection is made until all are collected */
};

static bool wait_for(struct ssh *self, short events, int milliseconds)
{
    struct pollfd waiting[] = {{self->rsh.stream, events, 0}, {self->rsh.complaints, POLLIN, 0}};
    poll(waiting, COUNT_OF(waiting), milliseconds);
    if (waiting[1].revents)
        rsh_listen(&self->rsh);
    return waiting[0].revents != 0;
}

/* A node that is busy with an earlier write takes no bytes, but its heartbeats pile up unread. */
static void notice_heartbeats(struct ssh *self, int *unread)
{
    int before = *unread;
    if (ioctl(self->rsh.stream, FIONREAD, unread) == 0 && *unread > before)
        driver_pulse(&self->driver);
}

/* Moves all the bytes in the direction POLLIN or POLLOUT, or ends the connection. */
static int transfer(struct ssh *self, short direction, void *bytes, size_t size, struct errmsg *why)
{
    int unread = 0;
    for (size_t done = 0; done < size;) {
        if (self->driver.cancelled) {
            rsh_stop(&self->rsh, 0);
            return errmsg_set(why, -ETIMEDOUT, "%s: it stopped responding", self->host);
        }
        char *at = (char *)bytes + done;
        ssize_t count = direction == POLLIN ? recv(self->rsh.stream, at, size - done, 0)
                                            : send(self->rsh.stream, at, size - done, MSG_NOSIGNAL);
        if (count > 0) {
            done += (size_t)count;
            if (direction == POLLOUT || self->in_body)
                self->driver.moved = clock_now();
            driver_pulse(&self->driver);
        } else if (count < 0 && (errno == EAGAIN || errno == EINTR)) {
            if (!wait_for(self, direction, CANCEL_CHECK))
                notice_heartbeats(self, &unread);
        } else {
            int status = rsh_stop(&self->rsh, EXIT_PATIENCE);
            rsh_explain(&self->rsh, status, self->host, why);
            return -ENOTCONN;
        }
    }
    return 0;
}

static int write_request(struct ssh *self, const struct request *request, struct errmsg *why)
{
    uint8_t head[WIRE_REQUEST_SIZE + 2 * NAME_SIZE];
    int error = transfer(self, POLLOUT, head, wire_write_request(head, request), why);
    if (!error && request->body)
        error = transfer(self, POLLOUT, request->body->bytes, request->body->size, why);
    return error;
}

static int read_reply(struct ssh *self, size_t limit, struct blob **reply, struct errmsg *why)
{
    int outcome = WIRE_WORKING;
    size_t size = 0;

    while (outcome == WIRE_WORKING) {
        uint8_t head[WIRE_REPLY_SIZE];
        int error = transfer(self, POLLIN, head, sizeof head, why);
        if (error)
            return error;
        if (!wire_read_reply(head, limit, &outcome, &size)) {
            rsh_stop(&self->rsh, 0);
            return errmsg_set(why, -EPROTO, "%s: its reply breaks the node protocol", self->host);
        }
    }
    struct blob *body = blob_new(size);
    self->in_body = true;
    int error = transfer(self, POLLIN, body->bytes, size, why);
    self->in_body = false;
    if (!error && outcome)
        error = errmsg_set(why, outcome, "%s: %.*s", self->host, (int)size, body->bytes);
    if (!error && reply)
        *reply = blob_hold(body);
    blob_drop(body);
    return error;
}

/* `start` came in place of a greeting. Quotes its line, as far as that has arrived. */
static int report_chatter(struct ssh *self, const uint8_t start[WIRE_GREETING_SIZE],
                          struct errmsg *why)
{
    char text[CHATTER_QUOTED + 1] = "";

    memcpy(text, start, WIRE_GREETING_SIZE);
    recv(self->rsh.stream, text + WIRE_GREETING_SIZE, CHATTER_QUOTED - WIRE_GREETING_SIZE, 0);
    const char *line = text + strspn(text, "\r\n");
    return errmsg_set(
        why, -EPROTO,
        "%s: its login printed text (\"%.*s\") before mpirfs started; make the shell's "
        "start-up files silent when there is no terminal",
        self->host, (int)strcspn(line, "\r\n"), line);
}

static int greet(struct ssh *self, struct errmsg *why)
{
    uint8_t greeting[WIRE_GREETING_SIZE];
    int error = transfer(self, POLLIN, greeting, sizeof greeting, why);
    if (error)
        return error;

    /* A later server still speaks our version, and learns from our greeting that it should. */
    uint32_t version = wire_read_greeting(greeting);
    if (!version)
        return report_chatter(self, greeting, why);

    struct request hello = {.op = OP_HELLO, .body = blob_copy(self->path, strlen(self->path))};
    wire_write_greeting(greeting);
    error = transfer(self, POLLOUT, greeting, sizeof greeting, why);
    if (!error)
        error = write_request(self, &hello, why);
    if (!error)
        error = read_reply(self, 0, NULL, why);
    blob_drop(hello.body);
    if (error == -ENOTCONN && version != WIRE_VERSION)
        return errmsg_set(why, -EPROTO,
                          "%s: it speaks node protocol version %u and we speak version %d; install "
                          "the same release on both machines",
                          self->host, version, WIRE_VERSION);
    return error;
}

static int connect_once(struct ssh *self, struct errmsg *why)
{
    int error = rsh_start(&self->rsh, self->command, why);
    if (!error)
        error = greet(self, why);
    if (error)
        rsh_stop(&self->rsh, 0);
    return error;
}

/* sshd drops some connections unanswered when many arrive at once (MaxStartups). */
static int connect_patiently(struct ssh *self, struct errmsg *why)
{
    int error = connect_once(self, why);
    for (long tries = 1; error == -ENOTCONN && tries < CONNECT_TRIES && !self->driver.cancelled &&
                         rsh_was_dropped(&self->rsh);
         tries++) {
        /* At random, or those that were dropped together would collide again. */
        clock_sleep_until(clock_now() + random() % (tries * CONNECT_BACKOFF));
        error = connect_once(self, why);
    }
    return error;
}

static int lost(const struct ssh *self, struct errmsg *why)
{
    rsh_explain(&self->rsh, -1, self->host, why);
    return -ENOTCONN;
}

static int start(struct driver *driver, const struct request *request, struct errmsg *why)
{
    struct ssh *self = (struct ssh *)driver;
    int error = 0;

    /* An idle connection has nothing to say, unless it is that it ended. */
    if (self->rsh.pid && !self->unanswered && wait_for(self, POLLIN, 0))
        rsh_stop(&self->rsh, 0);
    if (!self->rsh.pid)
        error = self->unanswered ? lost(self, why) : connect_patiently(self, why);
    if (!error)
        error = write_request(self, request, why);
    self->unanswered += !error;
    return error;
}

static bool ready(struct driver *driver)
{
    struct ssh *self = (struct ssh *)driver;
    return !self->rsh.pid || driver->cancelled || wait_for(self, POLLIN, READY_WAIT);
}

static int finish(struct driver *driver, const struct request *request, struct blob **reply,
                  struct errmsg *why)
{
    struct ssh *self = (struct ssh *)driver;
    self->unanswered--;
    return self->rsh.pid ? read_reply(self, request->reply_size, reply, why) : lost(self, why);
}

/* Waits for the node to exit, so that its lock is free when we say that the volume is. */
static void destroy(struct driver *driver)
{
    struct ssh *self = (struct ssh *)driver;
    rsh_stop(&self->rsh, EXIT_PATIENCE);
    rsh_command_free(self->command);
    free(self->host);
    free(self->path);
    free(self);
}

struct driver *ssh_new(const struct location *location, const struct transport *transport)
{
    static const struct driver_ops ops = {finish, destroy, start, ready};
    struct ssh *self = mem_zeroed(1, sizeof *self);

    self->driver.ops = &ops;
    self->command = rsh_command(location, transport);
    self->host = mem_string(location->host);
    self->path = mem_string(location->path);
    return &self->driver;
}
