#include "fs/mount/control_client.h"

#include "fs/mount/control_line.h"
#include "util/mem.h"
#include "util/thread.h"

#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    TICK = 100,
    ERRNO_MAX = 4095
};

struct control_client {
    struct control_line line;
    pid_t pid;
    bool read_only;
};

static int failure_in(const json_t *message, struct errmsg *why)
{
    uint64_t error = report_count(message, "error");
    if (error == 0 || error > ERRNO_MAX)
        return errmsg_set(
            why, -EPROTO,
            "the daemon's answer makes no sense; if mpirfs was upgraded, unmount with "
            "fusermount3 -u and mount again");
    return errmsg_set(why, -(int)error, "%s", report_text(message, "why"));
}

static int connect_to(int fd, const char *name, const struct folder *folder, int64_t timeout,
                      struct errmsg *why)
{
    const struct timeval patience = {timeout / 1000, timeout % 1000 * 1000};
    struct sockaddr_un address;
    struct stat status;
    socklen_t length = control_line_address(name, &address);

    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
    if (connect(fd, (struct sockaddr *)&address, length) != 0)
        return errno == ECONNREFUSED ? -ESRCH
                                     : errmsg_errno(why, "reach the daemon of", folder->path);

    uid_t peer = control_line_peer(fd);
    if (peer == geteuid() || peer == 0 ||
        (stat(folder->path, &status) == 0 && peer == status.st_uid))
        return 0;
    return errmsg_set(why, -EACCES,
                      "the daemon of %s belongs to user %u; run the command as that user",
                      folder->path, peer);
}

static int hear_greeting(struct control_client *client, const struct folder *folder,
                         int64_t timeout, struct errmsg *why)
{
    json_t *greeting;
    int error = control_line_receive(&client->line, clock_now() + timeout, &greeting);
    if (error == -ECONNRESET)
        return -ESRCH;
    if (error == -ETIMEDOUT)
        return errmsg_set(why, error, "the daemon of %s does not answer; see whether it is stopped",
                          folder->path);
    if (error || report_count(greeting, "version") != CONTROL_VERSION)
        error = failure_in(greeting, why);
    client->pid = (pid_t)report_count(greeting, "pid");
    client->read_only = report_flag(greeting, "read_only");
    json_decref(greeting);
    return error;
}

int control_client_open(const struct folder *folder, int64_t timeout,
                        struct control_client **opened, struct errmsg *why)
{
    char name[FOLDER_NOTICE_SIZE];

    *opened = NULL;
    errmsg_write(why, "no daemon answers for %s", folder->path);
    const bool posted = folder_in_use(folder, name);
    if (!posted)
        control_line_fixed_name(folder, name);
    if (!name[0])
        return -ESRCH;
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return errmsg_errno(why, "reach the daemon of", folder->path);

    struct control_client *client = mem_zeroed(1, sizeof *client);
    client->line.fd = fd;
    int error = connect_to(fd, name, folder, timeout, why);
    if (error && !posted) /* anyone can take a fixed name, and must not block us so */
        error = -ESRCH;
    if (!error)
        error = hear_greeting(client, folder, timeout, why);
    if (error)
        control_client_close(client);
    else
        *opened = client;
    return error;
}

pid_t control_client_pid(const struct control_client *client)
{
    return client->pid;
}

bool control_client_is_read_only(const struct control_client *client)
{
    return client->read_only;
}

static int lost(const struct control_client *client, struct errmsg *why)
{
    return errmsg_set(why, -ECONNRESET,
                      "the daemon (process %d) ended without an answer; see the system log",
                      (int)client->pid);
}

static int hear_outcome(struct control_client *client, const struct progress *progress,
                        json_t **report, struct errmsg *why)
{
    json_t *message;

    for (;;) {
        int error = control_line_receive(&client->line, clock_now() + TICK, &message);
        const char *stage = json_string_value(json_object_get(message, "stage"));
        if (error == -ECONNRESET)
            return lost(client, why);
        if (!stage && error != -ETIMEDOUT && error != -EINTR)
            break;
        bool go_on =
            !progress || progress->report(progress->context, stage, report_count(message, "done"),
                                          report_count(message, "total"));
        json_decref(message);
        if (!go_on)
            return errmsg_set(why, -EINTR, "interrupted");
    }

    json_t *result = json_object_get(message, "result");
    *report = json_is_object(result) ? json_incref(result) : NULL;
    int error = *report ? 0 : failure_in(message, why);
    json_decref(message);
    return error;
}

int control_client_call(struct control_client *client, json_t *request,
                        const struct progress *progress, json_t **report, struct errmsg *why)
{
    *report = NULL;
    if (control_line_send(client->line.fd, json_incref(request)) != 0)
        return lost(client, why);
    return hear_outcome(client, progress, report, why);
}

int control_client_await(struct control_client *client, const struct progress *progress,
                         struct errmsg *why)
{
    json_t *report = NULL;
    int error = hear_outcome(client, progress, &report, why);
    json_decref(report);
    return error;
}

void control_client_close(struct control_client *client)
{
    if (!client)
        return;
    control_line_clear(&client->line);
    close(client->line.fd);
    free(client);
}
