/*
 * An --rsh command for a node that is far away: lag MILLISECONDS PROGRAM [WHAT SSH WOULD GET...]
 *
 * It runs `PROGRAM serve` here, and holds every byte for half of that round trip in each direction.
 * LAG_RATE limits each direction to so many bytes a millisecond.
 */
#include "util/io.h"
#include "util/mem.h"
#include "util/thread.h"

#include <err.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

struct packet {
    int64_t due;
    ssize_t size;
    uint8_t bytes[1 << 16];
};

struct line {
    int from, to;
    int packets[2]; /* a pipe of pointers, from the thread that reads to the one that writes */
};

static int64_t delay, rate;

static void *receive(void *argument)
{
    const struct line *line = argument;

    for (ssize_t size = 1; size > 0;) {
        struct packet *packet = mem_aligned(sizeof *packet);
        size = packet->size = read(line->from, packet->bytes, sizeof packet->bytes);
        clock_sleep_until(clock_now() + (rate ? size / rate : 0));
        packet->due = clock_now() + delay;
        io_write(line->packets[1], &packet, sizeof(struct packet *));
    }
    return NULL;
}

static void *carry(void *argument)
{
    struct line *line = argument;

    if (pipe2(line->packets, O_CLOEXEC) != 0)
        err(1, "pipe");
    pthread_detach(thread_start(receive, line));
    for (bool open = true; open;) {
        struct packet *packet = NULL;
        io_read(line->packets[0], &packet, sizeof(struct packet *));
        clock_sleep_until(packet->due);
        open = packet->size > 0 && io_write(line->to, packet->bytes, (size_t)packet->size) == 0;
        free(packet);
    }
    close(line->to);
    return NULL;
}

int main(int argc, char **argv)
{
    static struct line up;
    static struct line down;
    int to_node[2];
    int from_node[2];

    if (argc < 3 || pipe2(to_node, O_CLOEXEC) != 0 || pipe2(from_node, O_CLOEXEC) != 0)
        errx(2, "see the head of lag.c for the usage");
    delay = strtol(argv[1], NULL, 10) / 2;
    const char *limit = getenv("LAG_RATE");
    rate = limit ? strtol(limit, NULL, 10) : 0;
    if (fork() == 0) {
        dup2(to_node[0], STDIN_FILENO);
        dup2(from_node[1], STDOUT_FILENO);
        execl(argv[2], argv[2], "serve", NULL);
        err(1, "%s", argv[2]);
    }
    close(to_node[0]);
    close(from_node[1]);
    up = (struct line){STDIN_FILENO, to_node[1]};
    down = (struct line){from_node[0], STDOUT_FILENO};
    pthread_detach(thread_start(carry, &up));
    carry(&down);
    wait(NULL);
    return 0;
}
