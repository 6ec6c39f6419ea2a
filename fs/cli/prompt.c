#include "fs/cli/prompt.h"

#include "util/io.h"
#include "util/mem.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <termios.h>
#include <unistd.h>

static const int signals[] = {SIGINT, SIGQUIT, SIGTERM, SIGHUP, SIGTSTP};
static volatile sig_atomic_t caught;

static void on_signal(int number)
{
    caught = number;
}

/* Signals arrive only inside ppoll, so none slips between the test of `caught` and the wait. */
static int read_line(int fd, const sigset_t *mask, char *answer, size_t room, size_t *size)
{
    struct pollfd input = {fd, POLLIN, 0};
    char byte = 0;
    ssize_t count = 1;

    for (*size = 0; !caught && count == 1 && byte != '\n';) {
        if (ppoll(&input, 1, NULL, mask) < 0 && errno == EINTR)
            continue;
        count = read(fd, &byte, 1);
        if (count == 1 && byte != '\n' && *size < room)
            answer[(*size)++] = byte;
    }
    explicit_bzero(&byte, sizeof byte);
    return count < 0 ? -EIO : 0;
}

static int ask(int fd, const char *question, char *answer, size_t room, size_t *size)
{
    const struct sigaction action = {.sa_handler = on_signal};
    struct sigaction actions_before[COUNT_OF(signals)];
    struct termios usual;
    sigset_t blocked;
    sigset_t mask;

    if (tcgetattr(fd, &usual) != 0)
        return -errno;
    struct termios quiet = usual;
    quiet.c_lflag = (quiet.c_lflag | ICANON) & ~(tcflag_t)(ECHO | ECHONL);

    sigemptyset(&blocked);
    for (size_t i = 0; i < COUNT_OF(signals); i++)
        sigaddset(&blocked, signals[i]);
    pthread_sigmask(SIG_BLOCK, &blocked, &mask);
    for (size_t i = 0; i < COUNT_OF(signals); i++)
        sigaction(signals[i], &action, &actions_before[i]);

    int error = tcsetattr(fd, TCSADRAIN, &quiet) == 0 ? 0 : -errno;
    if (!error)
        error = io_write(fd, question, strlen(question));
    if (!error)
        error = read_line(fd, &mask, answer, room, size);
    tcsetattr(fd, TCSADRAIN, &usual);
    io_write(fd, "\n", 1);

    for (size_t i = 0; i < COUNT_OF(signals); i++)
        sigaction(signals[i], &actions_before[i], NULL);
    pthread_sigmask(SIG_SETMASK, &mask, NULL);
    return error;
}

bool prompt_agrees(const char *question)
{
    char answer[64] = "";
    int fd = open("/dev/tty", O_RDWR | O_CLOEXEC);
    if (fd < 0)
        return false;

    const bool answered =
        io_write(fd, question, strlen(question)) == 0 && read(fd, answer, sizeof answer) > 0;
    close(fd);
    return answered && answer[0] != 'n' && answer[0] != 'N';
}

int prompt_hidden(const char *question, char *answer, size_t room, size_t *size)
{
    int fd = open("/dev/tty", O_RDWR | O_CLOEXEC);
    if (fd < 0)
        return -errno;

    int error;
    do {
        caught = 0;
        error = ask(fd, question, answer, room, size);
        if (caught)
            raise(caught);
    } while (caught && !error); /* we were suspended, or the signal is ignored */
    close(fd);
    return error;
}
