#include "fs/mount/control_line.h"

#include "util/mem.h"
#include "util/thread.h"

#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    CAPACITY_MIN = 4096
};

socklen_t control_line_address(const char *name, struct sockaddr_un *address)
{
    size_t length = strnlen(name, sizeof address->sun_path - 1);
    *address = (struct sockaddr_un){.sun_family = AF_UNIX};
    memcpy(address->sun_path + 1, name, length);
    return (socklen_t)(offsetof(struct sockaddr_un, sun_path) + 1 + length);
}

void control_line_fixed_name(const struct folder *folder, char name[FOLDER_NOTICE_SIZE])
{
    struct stat status = {0};

    stat(folder->path, &status);
    snprintf(name, FOLDER_NOTICE_SIZE, "mpirfs-at-%llx-%llx", (unsigned long long)status.st_dev,
             (unsigned long long)status.st_ino);
}

uid_t control_line_peer(int fd)
{
    struct ucred peer;
    socklen_t size = sizeof peer;
    return getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &size) == 0 ? peer.uid : (uid_t)-1;
}

int control_line_send(int fd, json_t *message)
{
    char *text = mem_checked(json_dumps(message, JSON_COMPACT));
    size_t size = strlen(text) + 1;
    int error = size > CONTROL_LINE_MAX ? -EMSGSIZE : 0;

    json_decref(message);
    text[size - 1] = '\n';
    for (size_t done = 0; !error && done < size;) {
        ssize_t count = send(fd, text + done, size - done, MSG_NOSIGNAL);
        if (count >= 0)
            done += (size_t)count;
        else if (errno != EINTR)
            error = -errno;
    }
    free(text);
    return error;
}

static int fill(struct control_line *line, int64_t due)
{
    struct pollfd input = {line->fd, POLLIN, 0};

    if (line->size == CONTROL_LINE_MAX)
        return -EMSGSIZE;
    if (line->size == line->capacity) {
        line->capacity = MIN(MAX(2 * line->capacity, CAPACITY_MIN), CONTROL_LINE_MAX);
        line->bytes = mem_checked(realloc(line->bytes, line->capacity));
    }

    int64_t left = due - clock_now();
    int ready = poll(&input, 1, left > INT_MAX ? -1 : (int)MAX(left, 0));
    if (ready <= 0)
        return ready ? -errno : -ETIMEDOUT;
    ssize_t count = read(line->fd, line->bytes + line->size, line->capacity - line->size);
    if (count <= 0)
        return count && errno == EINTR ? -EINTR : -ECONNRESET;
    line->size += (size_t)count;
    return 0;
}

int control_line_receive(struct control_line *line, int64_t due, json_t **message)
{
    const char *end = NULL;

    *message = NULL;
    while (!end) {
        int error = line->searched == line->size ? fill(line, due) : 0;
        if (error)
            return error;
        end = memchr(line->bytes + line->searched, '\n', line->size - line->searched);
        line->searched = end ? 0 : line->size;
    }

    size_t length = (size_t)(end - line->bytes);
    json_t *parsed = json_loadb(line->bytes, length, JSON_REJECT_DUPLICATES, NULL);
    line->size -= length + 1;
    memmove(line->bytes, end + 1, line->size);
    if (!json_is_object(parsed)) {
        json_decref(parsed);
        return -EBADMSG;
    }
    *message = parsed;
    return 0;
}

void control_line_clear(struct control_line *line)
{
    free(line->bytes);
    *line = (struct control_line){.fd = line->fd};
}
