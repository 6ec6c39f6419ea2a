#include "fs/mount/stall.h"

#include "util/io.h"
#include "util/mem.h"
#include "util/thread.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/queue.h>
#include <unistd.h>

/* Milliseconds. A shorter wait is ordinary work, which a signal should not spoil. */
enum {
    PATIENCE = 1000,
    LOOK_INTERVAL = 200
};

#define SIGNAL_BIT(number) ((uint64_t)1 << ((number)-1))

struct watched {
    TAILQ_ENTRY(watched) link;
    uint64_t unique;
    uint32_t thread;
    int64_t since;
    bool paged, answered;
};

struct stalls {
    int device;
    pthread_t thread;

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t changed;
    TAILQ_HEAD(, watched) all; /* oldest first */
    bool asleep, stopping;
};

static bool read_proc(uint32_t thread, const char *name, char *text, size_t room)
{
    char path[64];

    snprintf(path, sizeof path, "/proc/%u/%s", thread, name);
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return false;
    ssize_t size = io_read(fd, text, room - 1);
    close(fd);
    text[size > 0 ? size : 0] = '\0';
    return size > 0;
}

static uint64_t signals_in(const char *status, const char *label)
{
    const char *line = strstr(status, label);
    return line ? strtoull(line + strlen(label), NULL, 16) : 0;
}

/* A signal that will kill the thread shows as SIGKILL. The others have handlers, as in dd. */
static bool wants_to_end(const struct watched *request)
{
    const uint64_t polite = SIGNAL_BIT(SIGINT) | SIGNAL_BIT(SIGTERM) | SIGNAL_BIT(SIGQUIT);
    char text[8192];

    if (!read_proc(request->thread, "status", text, sizeof text))
        return false;
    const uint64_t pending = (signals_in(text, "\nSigPnd:") | signals_in(text, "\nShdPnd:")) &
                             ~signals_in(text, "\nSigBlk:");
    if (pending & SIGNAL_BIT(SIGKILL))
        return true;
    if (!(pending & polite))
        return false;
    /* A thread in a page fault is in system call -1. */
    return !request->paged ||
           (read_proc(request->thread, "syscall", text, sizeof text) && text[0] != '-');
}

static struct watched *find(struct stalls *stalls, uint64_t unique)
{
    struct watched *request;

    TAILQ_FOREACH (request, &stalls->all, link) {
        if (request->unique == unique)
            break;
    }
    return request;
}

/* Reading /proc can wait for a lock that a caller holds, so replies must not wait for that. */
static void release_callers(struct stalls *stalls)
{
    const int64_t late = clock_now() - PATIENCE;
    struct watched *overdue = NULL;
    struct watched *request;
    size_t count = 0;

    TAILQ_FOREACH (request, &stalls->all, link) {
        if (request->since <= late && !request->answered) {
            overdue = mem_grow(overdue, count, sizeof *overdue);
            overdue[count++] = *request;
        }
    }
    for (size_t i = 0; i < count; i++) {
        const struct fuse_out_header reply = {sizeof reply, -EINTR, overdue[i].unique};

        pthread_mutex_unlock(&stalls->lock);
        const bool ending = wants_to_end(&overdue[i]);
        pthread_mutex_lock(&stalls->lock);
        if (ending && (request = find(stalls, reply.unique)) != NULL)
            request->answered = write(stalls->device, &reply, sizeof reply) > 0;
    }
    free(overdue);
}

static void *keep_watch(void *argument)
{
    struct stalls *stalls = argument;

    pthread_mutex_lock(&stalls->lock);
    while (!stalls->stopping) {
        stalls->asleep = TAILQ_EMPTY(&stalls->all);
        if (stalls->asleep)
            pthread_cond_wait(&stalls->changed, &stalls->lock);
        if (!stalls->stopping)
            cond_wait_until(&stalls->changed, &stalls->lock, clock_now() + LOOK_INTERVAL);
        release_callers(stalls);
    }
    pthread_mutex_unlock(&stalls->lock);
    return NULL;
}

struct stalls *stalls_start(int device)
{
    struct stalls *stalls = mem_zeroed(1, sizeof *stalls);

    stalls->device = device;
    pthread_mutex_init(&stalls->lock, NULL);
    cond_init(&stalls->changed);
    TAILQ_INIT(&stalls->all);
    stalls->thread = thread_start(keep_watch, stalls);
    return stalls;
}

void stalls_stop(struct stalls *stalls)
{
    if (!stalls)
        return;
    pthread_mutex_lock(&stalls->lock);
    stalls->stopping = true;
    pthread_cond_signal(&stalls->changed);
    pthread_mutex_unlock(&stalls->lock);
    pthread_join(stalls->thread, NULL);

    for (struct watched *request = TAILQ_FIRST(&stalls->all), *next; request; request = next) {
        next = TAILQ_NEXT(request, link);
        free(request);
    }
    pthread_cond_destroy(&stalls->changed);
    pthread_mutex_destroy(&stalls->lock);
    free(stalls);
}

void stalls_watch(struct stalls *stalls, const struct fuse_in_header *request, bool paged)
{
    struct watched *watched = mem_zeroed(1, sizeof *watched);

    *watched = (struct watched){
        .unique = request->unique, .thread = request->pid, .since = clock_now(), .paged = paged};
    pthread_mutex_lock(&stalls->lock);
    TAILQ_INSERT_TAIL(&stalls->all, watched, link);
    if (stalls->asleep)
        pthread_cond_signal(&stalls->changed);
    stalls->asleep = false;
    pthread_mutex_unlock(&stalls->lock);
}

bool stalls_forget(struct stalls *stalls, uint64_t unique)
{
    pthread_mutex_lock(&stalls->lock);
    struct watched *request = find(stalls, unique);
    if (request)
        TAILQ_REMOVE(&stalls->all, request, link);
    pthread_mutex_unlock(&stalls->lock);

    const bool answered = request && request->answered;
    free(request);
    return answered;
}
