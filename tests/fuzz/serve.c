/*
 * A whole session of `serve`, restricted to a scratch directory. The input picks sound requests and
 * says how to spoil each, so that it reaches the tasks without a corpus.
 */
/* wraps: fsync */
#include "backend/serve.h"
#include "backend/task.h"
#include "backend/wire.h"
#include "tests/support/fuzz.h"
#include "tests/support/sandbox.h"
#include "util/bytes.h"
#include "util/io.h"
#include "util/mem.h"

#include <dirent.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    REQUESTS_MAX = 8,
    RECORDS = 3,
    ALPHA = 2
};

static const struct task_segment segments[] = {{{1}, RECORDS}, {{2}, 5, true}, {{1}, RECORDS}};
static const struct task_segment stretches[] = {
    {{1}, RECORDS, false, 1, 0}, {{2}, 5, true, 1, 1}, {{1}, RECORDS, false, 0, 2}};
static char *root, *allowed;
static int input, output;

int __wrap_fsync(int fd)
{
    return 0;
}

static void clean_up(void)
{
    sandbox_free(root);
    free(allowed);
}

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    root = sandbox_new();
    allowed = mem_format("%s/allowed", root);
    input = memfd_create("input", MFD_CLOEXEC);
    output = memfd_create("output", MFD_CLOEXEC);
    return atexit(clean_up);
}

static struct task task_for(enum op op)
{
    if (op_has_parts(op))
        return (struct task){op, 0, ALPHA,     TASK_FOLD, op == OP_SCAN_PARTS ? 2 : 1,
                             1,  3, stretches, 6};
    return (struct task){op,
                         0,
                         ALPHA,
                         TASK_FOLD,
                         op == OP_SCAN ? 2 : 1,
                         2,
                         op == OP_HELP ? 1 : 3,
                         segments,
                         op == OP_HELP ? RECORDS : 11};
}

static void furnish(char name[NAME_SIZE])
{
    const struct task task = task_for(OP_SCAN);
    const struct share share = task_share(&task, 0);
    uint8_t file[RECORDS * (ALPHA * TASK_FOLD + SHARE_CHECKSUM_SIZE)] = {1};

    for (uint32_t i = 0; i < RECORDS; i++)
        share_set_checksum(&share, file, i);
    share_name(share.segment, name);
    FUZZ_REQUIRE(mkdir(allowed, 0700) == 0 && mkdir(sandbox_path(root, "outside"), 0700) == 0);
    FUZZ_REQUIRE(symlink("../outside", sandbox_path(allowed, "l")) == 0);
    sandbox_write(allowed, name, file, sizeof file);
}

static struct request sound_request(enum op op, const char *name)
{
    if (!op_has_task(op))
        return request_for(op, name, blob_copy(name, strlen(name) + 1));
    const struct task task = task_for(op);
    uint8_t *weights = NULL;
    struct request request = task_request(&task, &weights);
    memset(weights, 7, task_weights_size(&task));
    return request;
}

/* Takes over the body. */
static void append(struct request request, struct reader *script, unsigned edits)
{
    uint8_t *bytes = mem_aligned(WIRE_REQUEST_SIZE + 2 * NAME_SIZE + request.body->size);
    uint8_t *end = bytes + wire_write_request(bytes, &request);

    put_bytes(&end, request.body->bytes, request.body->size);
    while (edits--) {
        size_t at = take_small(script, 1) % (size_t)(end - bytes);
        bytes[at] = (uint8_t)take_small(script, 1);
    }
    FUZZ_REQUIRE(io_write(input, bytes, (size_t)(end - bytes)) == 0);
    free(bytes);
    blob_drop(request.body);
}

/* The path starts inside the restriction, and goes on with the parts that could lead out. */
static void append_hello(struct reader *script)
{
    static const char *const parts[] = {"/..",      "/l", "/new", "/outside",
                                        "/allowed", "/.", "/",    "-"};
    char path[WIRE_PATH_MAX];
    char *end = stpcpy(path, allowed);

    for (unsigned count = take_small(script, 1) % 8; count; count--) {
        const char *part = parts[take_small(script, 1) % COUNT_OF(parts)];
        if (strcmp(part, "/..") != 0 ||
            !strstr(path, "/..")) /* never above the scratch directory */
            end = stpcpy(end, part);
    }
    append((struct request){OP_HELLO, .body = blob_copy(path, strlen(path))}, script, 0);
}

static void write_session(struct reader *script, const char *name)
{
    uint8_t greeting[WIRE_GREETING_SIZE];

    wire_write_greeting(greeting);
    FUZZ_REQUIRE(io_write(input, greeting, sizeof greeting) == 0);
    append_hello(script);
    for (unsigned i = 0; i < REQUESTS_MAX && script->left; i++) {
        const unsigned choice = take_small(script, 1);
        const enum op op = OP_CREATE + choice % 16;
        if (op > OP_VERIFY)
            break;
        struct request request = sound_request(op, name);
        if (choice & 16)
            memcpy(request.anchor, name, NAME_SIZE);
        append(request, script, choice >> 5);
    }
    FUZZ_REQUIRE(io_write(input, script->at, script->left) == 0);
}

/* The output is a greeting and then whole replies. */
static void check_output(void)
{
    const off_t end = lseek(output, 0, SEEK_CUR);
    off_t at = WIRE_GREETING_SIZE;

    while (at < end) {
        uint8_t head[WIRE_REPLY_SIZE];
        int outcome = 0;
        size_t size = 0;
        FUZZ_REQUIRE(io_read_at(output, head, sizeof head, at) == 0);
        FUZZ_REQUIRE(wire_read_reply(head, REPLY_SIZE_MAX, &outcome, &size));
        at += (off_t)(sizeof head + size);
    }
    FUZZ_REQUIRE(at == end);
}

static int is_entry(const struct dirent *entry)
{
    return strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0;
}

static void reset(int fd)
{
    FUZZ_REQUIRE(ftruncate(fd, 0) == 0 && lseek(fd, 0, SEEK_SET) == 0);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct reader script = {data, size, false};
    char name[NAME_SIZE] = "";
    struct dirent **strays = NULL;

    reset(input);
    reset(output);
    furnish(name);
    write_session(&script, name);
    lseek(input, 0, SEEK_SET);
    int error = serve(input, output, &allowed, 1, NULL);
    FUZZ_REQUIRE(error == 0 || error == -EPROTO);
    check_output();

    FUZZ_REQUIRE(rmdir(sandbox_path(root, "outside")) == 0);
    sandbox_empty(allowed);
    FUZZ_REQUIRE(rmdir(allowed) == 0);
    FUZZ_REQUIRE(scandir(root, &strays, is_entry, NULL) == 0);
    free(strays);
    return 0;
}
