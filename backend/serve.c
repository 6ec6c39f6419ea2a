#include "backend/serve.h"

#include "backend/directory.h"
#include "backend/wire.h"
#include "util/mem.h"
#include "util/path.h"

#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    SILENCE_MAX = 60000,
    HEARTBEAT = 500
};

struct server {
    int input, output;
    char *const *roots;
    size_t root_count;
    pthread_mutex_t lock; /* guards the rest, and writes to `output` */
    pthread_cond_t changed;
    struct driver *directory;
    int64_t working_since; /* or 0 between requests */
    bool stopping;
};

/* A client that vanished without closing its connection must not keep the lock for ever. */
static int receive(const struct server *server, void *bytes, size_t size)
{
    for (size_t done = 0; done < size;) {
        struct pollfd waiting = {server->input, POLLIN, 0};
        if (poll(&waiting, 1, SILENCE_MAX) == 0)
            return -ETIMEDOUT;
        ssize_t count = read(server->input, (char *)bytes + done, size - done);
        if (count == 0)
            return -ENODATA;
        if (count < 0 && errno != EINTR && errno != EAGAIN)
            return -errno;
        done += count < 0 ? 0 : (size_t)count;
    }
    return 0;
}

/* Likewise if it vanished in the middle of an answer. */
static int transmit(const struct server *server, const void *bytes, size_t size)
{
    for (size_t done = 0; done < size;) {
        struct pollfd waiting = {server->output, POLLOUT, 0};
        ssize_t count = write(server->output, (const char *)bytes + done, size - done);
        if (count < 0 && errno != EINTR && errno != EAGAIN)
            return -errno;
        if (count < 0 && poll(&waiting, 1, SILENCE_MAX) == 0)
            return -ETIMEDOUT;
        done += count < 0 ? 0 : (size_t)count;
    }
    return 0;
}

static int send_reply(const struct server *server, int outcome, const void *body, size_t size)
{
    uint8_t head[WIRE_REPLY_SIZE];
    wire_write_reply(head, outcome, size);
    int error = transmit(server, head, sizeof head);
    return error ? error : transmit(server, body, size);
}

/* Tells the client that long work is advancing. A hung disk stops the heartbeat too. */
static void *beat(void *argument)
{
    struct server *server = argument;
    pthread_mutex_lock(&server->lock);
    while (!server->stopping) {
        int64_t before = clock_now();
        cond_wait_until(&server->changed, &server->lock, before + HEARTBEAT);
        if (server->working_since && server->working_since <= before &&
            server->directory->pulse >= before && send_reply(server, WIRE_WORKING, NULL, 0) != 0)
            server->directory->cancelled = true;
    }
    pthread_mutex_unlock(&server->lock);
    return NULL;
}

static bool is_allowed(const struct server *server, const char *resolved)
{
    bool allowed = server->root_count == 0;
    for (size_t i = 0; !allowed && i < server->root_count; i++) {
        char *root = path_resolve(server->roots[i]);
        allowed = path_within(resolved, root);
        free(root);
    }
    return allowed;
}

/* The path is resolved and judged once. A link that appears in it later is refused. */
static int hello(struct server *server, const struct blob *body, struct errmsg *why)
{
    if (server->directory || !body->size || body->bytes[0] != '/' ||
        memchr(body->bytes, 0, body->size))
        return errmsg_set(why, -EINVAL, "a session names one absolute path");

    char *path = mem_format("%.*s", (int)body->size, body->bytes);
    char *resolved = path_resolve(path);
    bool confined = server->root_count > 0;
    int error = 0;
    if (is_allowed(server, resolved))
        server->directory = directory_new(confined ? resolved : path, confined, thread_cores());
    else
        error = errmsg_set(why, -EACCES, "the path is outside what `serve --restrict` allows");
    free(resolved);
    free(path);
    return error;
}

static int answer(struct server *server, const struct request *request)
{
    struct blob *reply = NULL;
    struct errmsg why = {""};
    int outcome;

    pthread_mutex_lock(&server->lock);
    if (request->op == OP_HELLO) {
        outcome = hello(server, request->body, &why);
    } else if (!server->directory) {
        outcome = errmsg_set(&why, -EINVAL, "no directory was named");
    } else {
        server->working_since = clock_now();
        pthread_mutex_unlock(&server->lock);
        outcome = server->directory->ops->finish(server->directory, request, &reply, &why);
        pthread_mutex_lock(&server->lock);
        server->working_since = 0;
    }
    if (reply && reply->size > request->reply_size)
        outcome = errmsg_set(&why, -EINVAL, "the reply would be too large");

    int error;
    if (outcome)
        error = send_reply(server, outcome, why.text, strnlen(why.text, WIRE_MESSAGE_MAX));
    else
        error = send_reply(server, 0, reply ? reply->bytes : NULL, reply ? reply->size : 0);
    pthread_mutex_unlock(&server->lock);
    blob_drop(reply);
    return error;
}

static int serve_one(struct server *server)
{
    uint8_t head[WIRE_REQUEST_SIZE];
    struct wire_request sizes;
    struct request request;

    int error = receive(server, head, sizeof head);
    if (!error)
        error = wire_read_request(head, &request, &sizes);
    if (!error)
        error = receive(server, request.name, sizes.name_size);
    if (!error)
        error = receive(server, request.anchor, sizes.anchor_size);
    if (error)
        return error;

    request.body = blob_new(sizes.body_size);
    error = receive(server, request.body->bytes, sizes.body_size);
    if (!error)
        error = answer(server, &request);
    blob_drop(request.body);
    return error;
}

static int greet(const struct server *server, struct errmsg *why)
{
    uint8_t greeting[WIRE_GREETING_SIZE];
    wire_write_greeting(greeting);
    int error = transmit(server, greeting, sizeof greeting);
    if (!error)
        error = receive(server, greeting, sizeof greeting);
    if (!error && wire_read_greeting(greeting) != WIRE_VERSION)
        return errmsg_set(why, -EPROTONOSUPPORT,
                          "the client does not speak node protocol version %d", WIRE_VERSION);
    return error;
}

int serve(int input, int output, char *const *roots, size_t root_count, struct errmsg *why)
{
    struct server server = {
        .input = input, .output = output, .roots = roots, .root_count = root_count};
    fcntl(output, F_SETFL, fcntl(output, F_GETFL) | O_NONBLOCK);
    pthread_mutex_init(&server.lock, NULL);
    cond_init(&server.changed);
    pthread_t heart = thread_start(beat, &server);

    int error = greet(&server, why);
    while (!error)
        error = serve_one(&server);

    pthread_mutex_lock(&server.lock);
    server.stopping = true;
    pthread_cond_signal(&server.changed);
    pthread_mutex_unlock(&server.lock);
    pthread_join(heart, NULL);
    if (server.directory)
        server.directory->ops->close(server.directory);
    pthread_cond_destroy(&server.changed);
    pthread_mutex_destroy(&server.lock);

    if (error == -ENODATA)
        return 0;
    if (error == -EPROTO)
        return errmsg_set(why, error, "a request is larger than the protocol allows");
    if (error != -EPROTONOSUPPORT)
        errmsg_write(why, "lost the client: %s", errmsg_reason(error));
    return error;
}
