/*
 * An --rsh wrapper that records a node's connection, and can make the node misbehave:
 *
 *     --rsh 'tap FOLDER ssh -F CONFIG'
 *
 * It appends to those of these files that exist, so a test picks what to record and may empty them:
 *
 *     FOLDER/HOST.up, HOST.down   every byte sent and received
 *     FOLDER/HOST.log             for each request: milliseconds, op, bytes sent, bytes received
 *
 * The log leaves out heartbeats. FOLDER/HOST.conduct is read for each reply, and may hold:
 *
 *     lie          spoil all of every answer to a scan, an audit or a repair
 *     sometimes N  spoil all of every Nth answer to a scan
 *     lane N       spoil one bit of each row of that lane
 *     slow OP      send heartbeats for ever in place of the reply to that op
 *     cut          hang up half way through the answer to a scan
 *     version N    greet with that version, which we then refuse to step down from
 */
#include "backend/task.h"
#include "backend/wire.h"
#include "util/io.h"
#include "util/mem.h"
#include "util/thread.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

/* What the reply's side has to know of a request. */
struct note {
    int64_t time;
    enum op op;
    size_t size, rows, symbol;
};

static const char *folder, *host;
static int to_node[2], from_node[2], notes[2];

static int open_record(const char *suffix, int flags)
{
    char *path = mem_format("%s/%s.%s", folder, host, suffix);
    int fd = open(path, flags);
    free(path);
    return fd;
}

static void record(const char *suffix, const void *bytes, size_t size)
{
    int fd = open_record(suffix, O_WRONLY | O_APPEND);
    if (fd >= 0) {
        io_write(fd, bytes, size);
        close(fd);
    }
}

static bool behaves(const char *word, unsigned *number)
{
    char text[64] = "";
    int fd = open_record("conduct", O_RDONLY);
    if (fd >= 0) {
        io_read(fd, text, sizeof text - 1);
        close(fd);
    }
    *number = (unsigned)strtoul(text + strlen(word), NULL, 10);
    return name_starts(text, word);
}

static bool take(int fd, void *bytes, size_t size)
{
    return io_read(fd, bytes, size) == (ssize_t)size;
}

/* Recorded first, so that the record is whole by the time the other end acts on the bytes. */
static bool send_up(const void *bytes, size_t size)
{
    record("up", bytes, size);
    return io_write(to_node[1], bytes, size) == 0;
}

static bool send_down(const void *bytes, size_t size)
{
    record("down", bytes, size);
    return io_write(STDOUT_FILENO, bytes, size) == 0;
}

static bool pass_request(void)
{
    uint8_t head[WIRE_REQUEST_SIZE + 2 * NAME_SIZE];
    struct wire_request sizes;
    struct request request;
    struct task task = {0};

    if (!take(STDIN_FILENO, head, WIRE_REQUEST_SIZE) || wire_read_request(head, &request, &sizes))
        return false;
    const size_t head_size = WIRE_REQUEST_SIZE + sizes.name_size + sizes.anchor_size;
    struct note note = {clock_now(), request.op, head_size + sizes.body_size};
    request.body = blob_new(sizes.body_size);
    bool whole = take(STDIN_FILENO, head + WIRE_REQUEST_SIZE, head_size - WIRE_REQUEST_SIZE) &&
                 take(STDIN_FILENO, request.body->bytes, sizes.body_size);
    if (whole && request.op == OP_SCAN && task_decode(&request, &task) == 0)
        task_clear(&task);
    note.rows = task.rows;
    note.symbol = task.symbol;
    whole = whole && io_write(notes[1], &note, sizeof note) == 0 && send_up(head, head_size) &&
            send_up(request.body->bytes, sizes.body_size);
    blob_drop(request.body);
    return whole;
}

static void *pass_requests(void *unused)
{
    uint8_t greeting[WIRE_GREETING_SIZE];
    unsigned version;

    bool open = take(STDIN_FILENO, greeting, sizeof greeting);
    if (behaves("version", &version)) /* a real node refuses a version that is not its own */
        greeting[strlen(WIRE_MAGIC)] = (uint8_t)version;
    for (open = open && send_up(greeting, sizeof greeting); open;)
        open = pass_request();
    close(to_node[1]);
    return NULL;
}

static void tamper(const struct note *note, struct blob *answer)
{
    static unsigned scans;
    const bool scan = note->op == OP_SCAN;
    unsigned number;

    bool all = behaves("lie", &number) && op_has_task(note->op) && note->op != OP_SCRUB;
    if (scan && behaves("sometimes", &number))
        all = ++scans % number == 0;
    for (size_t i = 0; all && i < answer->size; i++)
        answer->bytes[i] ^= 0x5a;
    for (size_t row = 0; scan && behaves("lane", &number) && row < note->rows; row++)
        answer->bytes[(number * note->rows + row) * note->symbol % answer->size] ^= 1;
}

static bool pass_reply(void)
{
    uint8_t head[WIRE_REPLY_SIZE];
    struct note note;
    unsigned number;
    size_t size;
    int outcome;
    char line[96];

    if (!take(from_node[0], head, sizeof head) ||
        !wire_read_reply(head, REPLY_SIZE_MAX, &outcome, &size))
        return false;
    if (outcome == WIRE_WORKING)
        return send_down(head, sizeof head);

    struct blob *body = blob_new(size);
    bool open = take(from_node[0], body->bytes, size) && take(notes[0], &note, sizeof note);
    if (open) {
        record("log", line,
               (size_t)sprintf(line, "%" PRId64 " %d %zu %zu\n", note.time, note.op, note.size,
                               sizeof head + size));
        if (!outcome)
            tamper(&note, body);
    }
    while (open && behaves("slow", &number) && number == note.op) {
        uint8_t beat[WIRE_REPLY_SIZE];
        wire_write_reply(beat, WIRE_WORKING, 0);
        open = send_down(beat, sizeof beat);
        clock_sleep_until(clock_now() + 200);
    }
    const bool cut = open && note.op == OP_SCAN && behaves("cut", &number);
    open = open && send_down(head, sizeof head) && send_down(body->bytes, cut ? size / 2 : size);
    blob_drop(body);
    if (cut)
        _exit(1);
    return open;
}

int main(int argc, char **argv)
{
    uint8_t greeting[WIRE_GREETING_SIZE];
    unsigned version;
    int status;

    if (argc < 6) {
        fputs("usage: tap FOLDER SSH [OPTION...] HOST mpirfs serve\n", stderr);
        return 2;
    }
    folder = argv[1];
    host = argv[argc - 3];
    if (pipe2(to_node, O_CLOEXEC) || pipe2(from_node, O_CLOEXEC) || pipe2(notes, O_CLOEXEC))
        return 1;
    const pid_t ssh = fork();
    if (ssh == 0) {
        dup2(to_node[0], STDIN_FILENO);
        dup2(from_node[1], STDOUT_FILENO);
        execvp(argv[2], argv + 2);
        _exit(126);
    }
    close(to_node[0]);
    close(from_node[1]);
    thread_start(pass_requests, NULL);

    bool open = take(from_node[0], greeting, sizeof greeting);
    if (behaves("version", &version))
        greeting[strlen(WIRE_MAGIC)] = (uint8_t)version;
    for (open = open && send_down(greeting, sizeof greeting); open;)
        open = pass_reply();
    close(from_node[0]);
    _exit(waitpid(ssh, &status, 0) == ssh && WIFEXITED(status) ? WEXITSTATUS(status) : 1);
}
