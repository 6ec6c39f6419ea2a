#include "fs/mount/control.h"

#include "fs/mount/control_job.h"
#include "fs/mount/control_line.h"
#include "util/mem.h"
#include "util/thread.h"

#include <openssl/rand.h>
#include <poll.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    CLIENTS_MAX = 64,
    PATIENCE = 10000, /* milliseconds for a client to send its request or take a line */
    PROGRESS_INTERVAL = 100,
    RETRY_INTERVAL = 100
};

/* Only the listener, and after it control_stop and control_finish, opens or closes one. */
struct client {
    struct control *control; /* NULL if this place is free */
    int fd;
    pthread_t thread;
    int64_t next_progress;
    bool waiting;     /* for the volume to close; valid once `done` */
    atomic_bool done; /* the thread's last act */
    bool joined;
};

struct control {
    struct volume *volume;
    struct folder *folder;
    int socket;
    pthread_t listener;
    atomic_bool stopping;
    atomic_uint working; /* jobs that count as a use of the mount */
    _Atomic int64_t worked_at;
    struct client clients[CLIENTS_MAX];
};

static int readiness(int fd)
{
    struct pollfd state = {fd, POLLOUT, 0};
    return poll(&state, 1, 0) > 0 ? state.revents : 0;
}

static int send_stage(int fd, const char *stage, uint64_t done, uint64_t total)
{
    json_t *message = json_object();
    report_set_text(message, "stage", stage);
    report_set_count(message, "done", done);
    report_set_count(message, "total", total);
    return control_line_send(fd, message);
}

/* Takes `result`, which is NULL after an error. */
static int send_outcome(int fd, int error, json_t *result, const char *why)
{
    if (!error)
        return control_line_send(fd, json_pack("{so}", "result", result));
    return control_line_send(fd, json_pack("{siso}", "error", -error, "why", report_string(why)));
}

/* A client that is suspended misses some lines, and does not hold up the work. */
static bool pass_progress(void *context, const char *stage, uint64_t done, uint64_t total)
{
    struct client *client = context;
    int state = readiness(client->fd);
    if (client->control->stopping || (state & (POLLHUP | POLLERR)))
        return false;
    if (!(state & POLLOUT) || clock_now() < client->next_progress)
        return true;
    client->next_progress = clock_now() + PROGRESS_INTERVAL;
    return send_stage(client->fd, stage, done, total) == 0;
}

static void answer(struct client *client, const json_t *request)
{
    const struct progress progress = {pass_progress, client};
    struct errmsg why = {""};
    json_t *result;
    const bool use = !report_says(request, "command", "status");

    client->control->working += use;
    int error = control_job_run(client->control->volume, request, &progress, &result, &why);
    if (use)
        client->control->worked_at = clock_now();
    client->control->working -= use;
    if (error == -EINTR && client->control->stopping)
        error =
            errmsg_set(&why, -ESHUTDOWN,
                       "the volume was unmounted before the work was done; run the command again");
    client->waiting = send_outcome(client->fd, error, result, why.text) == 0 && !error &&
                      report_says(request, "command", "umount");
}

static void *attend(void *argument)
{
    struct client *client = argument;
    struct control_line line = {.fd = client->fd};
    json_t *greeting = json_pack("{sisisb}", "version", CONTROL_VERSION, "pid", (int)getpid(),
                                 "read_only", volume_is_read_only(client->control->volume));
    json_t *request = NULL;

    if (control_line_send(client->fd, greeting) == 0 &&
        control_line_receive(&line, clock_now() + PATIENCE, &request) == 0)
        answer(client, request);
    json_decref(request);
    control_line_clear(&line);
    if (!client->waiting)
        shutdown(client->fd, SHUT_RDWR);
    client->done = true;
    return NULL;
}

static void join(struct client *client)
{
    if (!client->joined)
        pthread_join(client->thread, NULL);
    client->joined = true;
}

static void dismiss(struct client *client)
{
    join(client);
    close(client->fd);
    client->control = NULL;
}

static struct client *find_place(struct control *control)
{
    struct client *place = NULL;
    for (struct client *client = control->clients; client < control->clients + CLIENTS_MAX;
         client++) {
        if (client->control && client->done && (readiness(client->fd) & POLLHUP))
            dismiss(client);
        if (!client->control)
            place = client;
    }
    return place;
}

/* Anyone can connect to an abstract socket. A stranger gets one short line, and no thread. */
static void admit(struct control *control, int fd)
{
    const struct timeval patience = {PATIENCE / 1000, 0};
    const uid_t peer = control_line_peer(fd);
    struct client *client = find_place(control);

    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
    if (peer != geteuid() && peer != 0) {
        send_outcome(fd, -EACCES, NULL,
                     "another user mounted this volume; run the command as that user, or as root");
    } else if (!client) {
        send_outcome(fd, -EAGAIN, NULL, "the daemon is serving too many commands; try again");
    } else {
        *client = (struct client){.control = control, .fd = fd};
        client->thread = thread_start(attend, client);
        return;
    }
    close(fd);
}

static void *listen_for_clients(void *argument)
{
    struct control *control = argument;
    while (!control->stopping) {
        int fd = accept4(control->socket, NULL, NULL, SOCK_CLOEXEC);
        if (fd >= 0)
            admit(control, fd);
        else if (!control->stopping)
            clock_sleep_until(clock_now() + RETRY_INTERVAL); /* out of descriptors, for now */
    }
    return NULL;
}

/*
 * The name is random so that nobody can take it first. Where it cannot be posted, it is a fixed
 * one, which also keeps a second daemon off the folder.
 */
static int open_socket(struct folder *folder, struct errmsg *why)
{
    unsigned long long random[2];
    char name[FOLDER_NOTICE_SIZE];
    struct sockaddr_un address;

    if (RAND_bytes((unsigned char *)random, sizeof random) != 1)
        return errmsg_set(why, -EIO, "OpenSSL has no random bytes to give");
    snprintf(name, sizeof name, "mpirfs-%016llx%016llx", random[0], random[1]);
    if (folder->lock < 0)
        control_line_fixed_name(folder, name);
    socklen_t length = control_line_address(name, &address);

    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return errmsg_errno(why, "open", "the control socket");
    int error = 0;
    if (bind(fd, (struct sockaddr *)&address, length) != 0 || listen(fd, CLIENTS_MAX) != 0)
        error = errno == EADDRINUSE ? errmsg_set(why, -EBUSY, "%s is mounted already", folder->path)
                                    : errmsg_errno(why, "listen on", "the control socket");
    else if (folder->lock >= 0 && (error = folder_post(folder, name)) != 0)
        errmsg_write(why, "cannot write in %s: %s", folder->path, errmsg_reason(error));
    if (error)
        close(fd);
    return error ? error : fd;
}

int control_start(struct volume *volume, struct folder *folder, struct control **started,
                  struct errmsg *why)
{
    int fd = open_socket(folder, why);
    if (fd < 0)
        return fd;

    struct control *control = mem_zeroed(1, sizeof *control);
    control->volume = volume;
    control->folder = folder;
    control->socket = fd;
    control->listener = thread_start(listen_for_clients, control);
    *started = control;
    return 0;
}

int64_t control_last_use(struct control *control)
{
    return control->working ? clock_now() : control->worked_at;
}

static void announce_closing(struct control *control)
{
    for (size_t i = 0; i < CLIENTS_MAX; i++) {
        const struct client *client = &control->clients[i];
        if (client->control && client->done && client->waiting)
            send_stage(client->fd, CONTROL_CLOSING, 0, 0);
    }
}

void control_stop(struct control *control)
{
    control->stopping = true;
    folder_post(control->folder, CONTROL_CLOSING);
    shutdown(control->socket, SHUT_RDWR); /* wakes accept */
    pthread_join(control->listener, NULL);
    close(control->socket);

    /* Those who wait hear before the join, since work may be slow to stop, and latecomers after. */
    announce_closing(control);
    for (size_t i = 0; i < CLIENTS_MAX; i++) {
        struct client *client = &control->clients[i];
        if (client->control) {
            shutdown(client->fd, SHUT_RD);
            join(client);
        }
    }
    announce_closing(control);
}

void control_finish(struct control *control, int error, const struct errmsg *why)
{
    for (size_t i = 0; i < CLIENTS_MAX; i++) {
        struct client *client = &control->clients[i];
        if (!client->control)
            continue;
        if (client->waiting)
            send_outcome(client->fd, error, error ? NULL : json_object(), why->text);
        dismiss(client);
    }
    free(control);
}
