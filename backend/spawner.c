#include "backend/spawner.h"

#include "util/thread.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

enum {
    STREAMS = 3
};

struct job {
    char *const *command, *const *environment;
    pid_t pid;
    atomic_int error; /* set last */
};

static struct {
    pthread_mutex_t lock; /* held for a whole job */
    pid_t process;        /* that has the thread; a fork leaves it behind */
    int ends[2];          /* ours and the thread's. Descriptors cross it, and a byte comes back */
    struct job *_Atomic job;
} spawner = {PTHREAD_MUTEX_INITIALIZER};

struct parcel {
    char byte;
    struct iovec part;
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(STREAMS * sizeof(int))];
    struct msghdr message;
};

static struct cmsghdr *parcel_init(struct parcel *parcel)
{
    *parcel = (struct parcel){.part = {&parcel->byte, 1}};
    parcel->message = (struct msghdr){.msg_iov = &parcel->part,
                                      .msg_iovlen = 1,
                                      .msg_control = parcel->control,
                                      .msg_controllen = sizeof parcel->control};
    return (struct cmsghdr *)parcel->control;
}

static int spawn(struct job *job, const int streams[STREAMS])
{
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;
    sigset_t none;
    sigset_t all;

    sigemptyset(&none);
    sigfillset(&all);
    posix_spawn_file_actions_init(&actions);
    for (int i = 0; i < STREAMS; i++)
        posix_spawn_file_actions_adddup2(&actions, streams[i], i);
    posix_spawn_file_actions_addclosefrom_np(&actions, STREAMS);
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setsigmask(&attributes, &none);
    posix_spawnattr_setsigdefault(&attributes, &all);
    posix_spawnattr_setflags(&attributes,
                             POSIX_SPAWN_SETSID | POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF);
    int error = posix_spawnp(&job->pid, job->command[0], &actions, &attributes, job->command,
                             job->environment);
    posix_spawnattr_destroy(&attributes);
    posix_spawn_file_actions_destroy(&actions);
    return -error;
}

/*
 * The standard numbers are filled, so that no stream that arrives has one. A kernel before 5.9
 * refuses the first call, and the table then stays shared.
 */
static void leave_table(int socket)
{
    if (close_range((unsigned)socket + 1, ~0U, CLOSE_RANGE_UNSHARE) != 0)
        return;
    for (int fd = 0; fd < STREAMS && fd < socket; fd++)
        dup3(socket, fd, O_CLOEXEC);
    if (socket > STREAMS)
        close_range(STREAMS, (unsigned)socket - 1, 0);
}

static void *serve_jobs(void *argument)
{
    const int socket = *(int *)argument;
    struct parcel parcel;

    leave_table(socket);
    while (send(socket, "", 1, MSG_NOSIGNAL) == 1) {
        struct cmsghdr *rights = parcel_init(&parcel);
        int streams[STREAMS];

        if (recvmsg(socket, &parcel.message, MSG_CMSG_CLOEXEC) != 1)
            break;
        const size_t count =
            parcel.message.msg_controllen ? (rights->cmsg_len - CMSG_LEN(0)) / sizeof(int) : 0;
        memcpy(streams, CMSG_DATA(rights), sizeof streams);
        struct job *job = spawner.job;
        const int error = count == STREAMS ? spawn(job, streams) : -EMFILE;
        for (size_t i = 0; i < count && i < STREAMS; i++)
            close(streams[i]);
        job->error = error;
    }
    shutdown(socket, SHUT_RDWR);
    return NULL;
}

static int await_thread(void)
{
    ssize_t size;
    char byte;

    do
        size = recv(spawner.ends[0], &byte, 1, 0);
    while (size < 0 && errno == EINTR);
    return size == 1 ? 0 : -ECHILD;
}

static int start_thread(void)
{
    if (spawner.process == getpid())
        return 0;
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, spawner.ends) != 0)
        return -errno;
    spawner.process = getpid();
    pthread_detach(thread_start(serve_jobs, &spawner.ends[1]));
    return await_thread();
}

static int submit(struct job *job, const int streams[STREAMS])
{
    struct parcel parcel;
    struct cmsghdr *rights = parcel_init(&parcel);

    *rights = (struct cmsghdr){.cmsg_len = CMSG_LEN(STREAMS * sizeof(int)),
                               .cmsg_level = SOL_SOCKET,
                               .cmsg_type = SCM_RIGHTS};
    memcpy(CMSG_DATA(rights), streams, STREAMS * sizeof(int));
    spawner.job = job;
    int error =
        sendmsg(spawner.ends[0], &parcel.message, MSG_NOSIGNAL) == 1 ? await_thread() : -errno;
    spawner.job = NULL;
    return error ? error : job->error;
}

int spawner_prepare(void)
{
    pthread_mutex_lock(&spawner.lock);
    int error = start_thread();
    pthread_mutex_unlock(&spawner.lock);
    return error;
}

int spawner_run(char *const *command, char *const *environment, const int streams[3], pid_t *pid)
{
    struct job job = {command, environment};
    const int null = open("/dev/null", O_RDWR | O_CLOEXEC);
    int given[STREAMS];

    for (int i = 0; i < STREAMS; i++)
        given[i] = streams[i] < 0 ? null : streams[i];
    pthread_mutex_lock(&spawner.lock);
    int error = start_thread();
    if (!error)
        error = submit(&job, given);
    pthread_mutex_unlock(&spawner.lock);
    if (null >= 0)
        close(null);
    *pid = job.pid;
    return error;
}
