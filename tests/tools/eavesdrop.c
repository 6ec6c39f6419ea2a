/*
 * What nodes could learn from the streams that `tap` recorded. A verdict is exit status 0 or 1; 2
 * means that the capture cannot support one.
 *
 *     eavesdrop public UP     prints all of each scan request but its weights
 *     eavesdrop alone UP...   whether each node's weights are uniform, and never repeat
 *     eavesdrop pairs UP...   whether those of every two nodes are uniform jointly
 *     eavesdrop unmask UP UP  subtracts two nodes' queries, and prints for each round how far into
 *                             the volume its records lie, in thousandths, or "hidden"
 *     eavesdrop ticks MS LOG  prints how the scans in a log fall on ticks of that period, as JSON
 */
#include "backend/task.h"
#include "backend/wire.h"
#include "tests/support/uniform.h"
#include "util/mem.h"

#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    ROUNDS_MAX = 4096
};

struct capture {
    size_t count;
    struct request *scans;
    struct task *tasks;
    size_t size;
    uint8_t *weights; /* of all the scans, in turn */
};

static struct capture captures[64];

static FILE *open_capture(const char *path)
{
    FILE *file = fopen(path, "re");
    if (!file)
        err(2, "%s", path);
    return file;
}

static void keep_scan(struct capture *capture, const struct request *request)
{
    struct task *task = &capture->tasks[capture->count];
    if (capture->count == ROUNDS_MAX || task_decode(request, task) != 0)
        errx(2, "too many scans, or one that is invalid");
    capture->scans[capture->count++] = *request;

    const size_t size = task_weights_size(task);
    capture->weights = mem_checked(realloc(capture->weights, capture->size + size + 1));
    memcpy(capture->weights + capture->size, task->weights, size);
    capture->size += size;
}

static const struct capture *load(const char *path)
{
    static size_t loaded;
    struct capture *capture = &captures[loaded++];
    FILE *file = open_capture(path);
    uint8_t head[WIRE_REQUEST_SIZE];

    _Static_assert(WIRE_GREETING_SIZE == sizeof head, "a greeting is read as a request would be");
    capture->scans = mem_zeroed(ROUNDS_MAX, sizeof *capture->scans);
    capture->tasks = mem_zeroed(ROUNDS_MAX, sizeof *capture->tasks);
    while (fread(head, sizeof head, 1, file)) {
        struct wire_request sizes;
        struct request request;
        if (wire_read_greeting(head))
            continue;
        if (wire_read_request(head, &request, &sizes) != 0)
            errx(2, "%s does not start at a request", path);
        request.body = blob_new(sizes.body_size);
        bool whole = fread(request.name, 1, sizes.name_size, file) == sizes.name_size &&
                     fread(request.anchor, 1, sizes.anchor_size, file) == sizes.anchor_size &&
                     fread(request.body->bytes, 1, sizes.body_size, file) == sizes.body_size;
        if (whole && request.op == OP_SCAN)
            keep_scan(capture, &request);
        else
            blob_drop(request.body);
    }
    fclose(file);
    if (!capture->count)
        errx(2, "%s holds no scan", path);
    return capture;
}

static int show_public(const struct capture *capture)
{
    for (size_t i = 0; i < capture->count; i++) {
        const struct request *scan = &capture->scans[i];
        printf("%u %s %s %zu %zu ", scan->flags, scan->name, scan->anchor, scan->body->size,
               scan->reply_size);
        for (const uint8_t *at = scan->body->bytes; at < capture->tasks[i].weights; at++)
            printf("%02x", *at);
        putchar('\n');
    }
    return 0;
}

static int judge(char **paths, int count, bool in_pairs)
{
    for (int i = 0; i < count; i++) {
        const struct capture *one = load(paths[i]);
        if (one->size < UNIFORM_BYTES_MIN || one->size != captures[0].size)
            errx(2, "%s has %zu weights: too few, or not as many as the first", paths[i],
                 one->size);
        if (!uniform_bytes(one->weights, one->size) ||
            !uniform_never_repeats(one->weights, one->size))
            errx(1, "%s is not uniform", paths[i]);
        for (int j = 0; in_pairs && j < i; j++) {
            if (!uniform_jointly(one->weights, captures[j].weights, one->size))
                errx(1, "%s and %s are not uniform jointly", paths[j], paths[i]);
        }
    }
    return 0;
}

/* Under one mask, two queries differ only at the slots that the round fetches. */
static int unmask(const struct capture *a, const struct capture *b)
{
    if (a->count != b->count || a->size != b->size)
        errx(2, "the two nodes saw different rounds");
    for (size_t round = 0; round < a->count; round++) {
        const struct task *task = &a->tasks[round];
        const size_t width = (size_t)task->alpha * task->rows;
        size_t differing = 0;
        size_t sum = 0;
        for (size_t slot = 0; slot < task->slots; slot++) {
            if (memcmp(task->weights + slot * width, b->tasks[round].weights + slot * width,
                       width) != 0) {
                differing++;
                sum += slot;
            }
        }
        if (differing && differing < task->slots / 2)
            printf("%zu\n", 1000 * sum / differing / task->slots);
        else
            puts("hidden");
    }
    return 0;
}

/*
 * Load can delay a round or make it miss a tick, and can never add one. So `rounds` is at most
 * `ticks`, and `punctual` counts the rounds that follow the one before by a period, within a tenth.
 */
static int count_ticks(long long period, FILE *log)
{
    long long first = 0;
    long long last = 0;
    long long rounds = 0;
    long long punctual = 0;
    char line[96];

    while (fgets(line, sizeof line, log)) {
        char *rest;
        const long long time = strtoll(line, &rest, 10);
        if (strtol(rest, NULL, 10) != OP_SCAN)
            continue;
        punctual += rounds && llabs(time - last - period) * 10 <= period;
        first = rounds++ ? first : time;
        last = time;
    }
    fclose(log);
    printf("{\"rounds\": %lld, \"ticks\": %lld, \"punctual\": %lld}\n", rounds,
           (last - first + period - 1) / period + 1, punctual);
    return 0;
}

int main(int argc, char **argv)
{
    const char *what = argc > 2 && argc - 2 <= (int)COUNT_OF(captures) ? argv[1] : "";

    if (strcmp(what, "public") == 0)
        return show_public(load(argv[2]));
    if (strcmp(what, "alone") == 0 || (strcmp(what, "pairs") == 0 && argc > 3))
        return judge(argv + 2, argc - 2, what[0] == 'p');
    if (strcmp(what, "unmask") == 0 && argc == 4)
        return unmask(load(argv[2]), load(argv[3]));
    if (strcmp(what, "ticks") == 0 && argc == 4 && strtoll(argv[2], NULL, 10) > 0)
        return count_ticks(strtoll(argv[2], NULL, 10), open_capture(argv[3]));
    errx(2, "usage: eavesdrop public|alone|pairs|unmask|ticks ARGUMENT...");
}
