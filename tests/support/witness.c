#include "tests/support/witness.h"

#include "backend/directory.h"
#include "backend/task.h"
#include "codec/nodeset.h"
#include "tests/support/baton.h"
#include "util/mem.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct witness {
    struct driver driver, *inner;
    unsigned backend;
};

static const char *const kinds[] = {
    [OP_CREATE] = "create",
    [OP_LIST] = "list",
    [OP_GET] = "get",
    [OP_DIGEST] = "digest",
    [OP_PUT] = "put",
    [OP_REMOVE] = "remove",
    [OP_SCAN] = "scan",
    [OP_AUDIT] = "audit",
    [OP_SCRUB] = "scrub",
    [OP_HELP] = "help",
    [OP_SCAN_PARTS] = "scan-parts",
    [OP_READ_PARTS] = "read-parts",
    [OP_VERIFY] = "verify",
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER; /* guards all of these */
static struct conduct misconduct;
static unsigned scans; /* by the backend that misbehaves */
static bool written;
static const char *ignored = "";
static struct {
    size_t count;
    char **lines;
} seen[NODES_MAX];

struct driver *__real_directory_new(const char *path, bool confined, unsigned threads);

void witness_start(struct conduct conduct)
{
    pthread_mutex_lock(&lock);
    for (unsigned i = 0; i < NODES_MAX; i++) {
        while (seen[i].count)
            free(seen[i].lines[--seen[i].count]);
    }
    misconduct = conduct;
    scans = 0;
    written = false;
    pthread_mutex_unlock(&lock);
}

static char *describe_task(const struct request *request)
{
    struct task task;
    size_t skipped = 0;
    uint64_t parts = 0; /* a hash of which they are */

    if (!op_has_task(request->op) || task_decode(request, &task) != 0)
        return mem_string("");
    for (size_t i = 0; i < task.count; i++) {
        const struct task_segment *part = &task.segments[i];
        skipped += part->skip;
        if (op_has_parts(task.op))
            parts = ((parts * 1009 + part->records) * 1009 + part->before) * 1009 + part->after +
                    (written ? 0 : part->id[0]);
    }
    char *text = mem_format("%u lanes, %u rows, %zu slots, %zu of %zu segments skipped, parts %llx",
                            task.lanes, task.rows, task.slots, skipped, task.count,
                            (unsigned long long)parts);
    task_clear(&task);
    return text;
}

/* New files have random names, and the tidying that follows a commit goes by the real clock. */
static void note(unsigned backend, const struct request *request)
{
    written |= request->op == OP_PUT;
    if ((written && (request->op == OP_LIST || request->op == OP_REMOVE)) ||
        strcmp(kinds[request->op], ignored) == 0)
        return;
    char *task = describe_task(request);
    const int shown = written ? (int)strcspn(request->name, "-") : NAME_SIZE;
    seen[backend].lines = mem_grow(seen[backend].lines, seen[backend].count, sizeof(char *));
    seen[backend].lines[seen[backend].count++] = mem_format(
        "\n%u %s %.*s%s; %zu bytes in, %zu out", backend, kinds[request->op], shown, request->name,
        task, request->body ? request->body->size : 0, request->reply_size);
    free(task);
}

void witness_ignore(const char *kind)
{
    ignored = kind;
}

void witness_add(const char *line)
{
    pthread_mutex_lock(&lock);
    seen[0].lines = mem_grow(seen[0].lines, seen[0].count, sizeof(char *));
    seen[0].lines[seen[0].count++] = mem_format("\n0 %s ", line);
    pthread_mutex_unlock(&lock);
}

static int finish(struct driver *driver, const struct request *request, struct blob **reply,
                  struct errmsg *why)
{
    const struct witness *witness = (struct witness *)driver;

    pthread_mutex_lock(&lock);
    note(witness->backend, request);
    const bool culprit = witness->backend == misconduct.backend;
    const bool scanning = culprit && (op_is_scan(request->op) || request->op == OP_READ_PARTS);
    scans += scanning;
    const bool dead = culprit && misconduct.dies_at && scans >= misconduct.dies_at;
    const bool lying = scanning && misconduct.lies_every && scans % misconduct.lies_every == 0;
    baton_delay(scanning ? misconduct.takes : 0);
    pthread_mutex_unlock(&lock);

    if (dead)
        return errmsg_set(why, -ENOTCONN, "it has died");
    const int error = witness->inner->ops->finish(witness->inner, request, reply, why);
    if (!error && lying)
        (*reply)->bytes[(*reply)->size - 1] ^= 1;
    return error;
}

static void close_witness(struct driver *driver)
{
    struct witness *witness = (struct witness *)driver;
    witness->inner->ops->close(witness->inner);
    free(witness);
}

struct driver *__wrap_directory_new(const char *path, bool confined, unsigned threads)
{
    static const struct driver_ops ops = {.finish = finish, .close = close_witness};
    struct witness *witness = mem_zeroed(1, sizeof *witness);

    witness->driver.ops = &ops;
    witness->inner = __real_directory_new(path, confined, threads);
    witness->backend = (unsigned)strtoul(strrchr(path, '/') + 1, NULL, 10);
    return &witness->driver;
}

char *witness_report(void)
{
    char *report = NULL;
    size_t size = 0;
    FILE *stream = mem_checked(open_memstream(&report, &size));

    pthread_mutex_lock(&lock);
    for (unsigned i = 0; i < NODES_MAX; i++) {
        for (size_t line = 0; line < seen[i].count; line++)
            fputs(seen[i].lines[line], stream);
    }
    pthread_mutex_unlock(&lock);
    fclose(stream);
    return report;
}

size_t witness_count(const char *report, const char *kind)
{
    char *start = mem_format("\n0 %s ", kind);
    size_t count = 0;

    for (; (report = strstr(report, start)); report++)
        count++;
    free(start);
    return count;
}
