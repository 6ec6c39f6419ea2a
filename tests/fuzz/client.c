/* The client's end of the node protocol, given arbitrary replies. No process is started. */
/* wraps: rsh_start rsh_stop */
#include "backend/listing.h"
#include "backend/rsh.h"
#include "backend/wire.h"
#include "tests/support/fuzz.h"
#include "util/bytes.h"
#include "util/io.h"
#include "util/mem.h"

#include <fcntl.h>
#include <sys/socket.h>
#include <unistd.h>

enum {
    INPUT_MAX = 4096, /* fits any pipe */
    REQUESTS = 4
};

static struct blob *script; /* all that the host says */
static int far_end;

int __wrap_rsh_start(struct rsh *rsh, char *const *command, struct errmsg *why)
{
    int stream[2];
    int complaints[2];

    FUZZ_REQUIRE(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, stream) == 0);
    FUZZ_REQUIRE(pipe2(complaints, O_NONBLOCK) == 0);
    FUZZ_REQUIRE(io_write(stream[1], script->bytes, script->size) == 0);
    FUZZ_REQUIRE(io_write(complaints[1], script->bytes, script->size % INPUT_MAX) == 0);
    shutdown(stream[1], SHUT_WR);
    close(complaints[1]);
    far_end = stream[1];
    *rsh = (struct rsh){.pid = -1, .stream = stream[0], .complaints = complaints[0]};
    return 0;
}

int __wrap_rsh_stop(struct rsh *rsh, int64_t patience)
{
    if (rsh->pid) {
        rsh_listen(rsh);
        if (rsh->complaints >= 0)
            close(rsh->complaints);
        close(rsh->stream);
        close(far_end);
    }
    rsh->pid = 0;
    return -1;
}

static void check_listing(const struct blob *blob)
{
    struct listing listing;
    if (listing_decode(blob, &listing) != 0)
        return;
    for (size_t i = 0; i < listing.count; i++) {
        const char *name = listing.files[i].name;
        FUZZ_REQUIRE(name_is_valid(name) && !strchr(name, '/') && listing_find(&listing, name));
    }
    struct blob *again = listing_encode(&listing);
    FUZZ_REQUIRE(again->size <= blob->size);
    blob_drop(again);
    listing_clear(&listing);
}

/* The more `help`, the longer the sound beginning: a greeting, a hello, part of a listing. */
static struct blob *write_script(unsigned help, const uint8_t *data, size_t size)
{
    static const uint8_t brief[LISTING_BRIEF_SIZE];
    uint8_t bytes[2 * INPUT_MAX];
    uint8_t *at = bytes;

    if (help > 0) {
        wire_write_greeting(at);
        at += WIRE_GREETING_SIZE;
    }
    if (help > 1)
        put_number(&at, 0, WIRE_REPLY_SIZE);
    if (help > 2) {
        put_number(&at, 0, 1);
        put_number(&at, sizeof brief + 9 + strlen(NAME_COMMIT "1") + size, 4);
        put_bytes(&at, brief, sizeof brief);
        put_number(&at, 0, 8);
        put_number(&at, strlen(NAME_COMMIT "1"), 1);
        put_bytes(&at, NAME_COMMIT "1", strlen(NAME_COMMIT "1"));
    }
    put_bytes(&at, data, size);
    return blob_copy(bytes, (size_t)(at - bytes));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const enum op ops[REQUESTS] = {OP_LIST, OP_PUT, OP_DIGEST, OP_PUT};
    struct request requests[REQUESTS];
    size_t sent = 0;

    if (size == 0 || size > INPUT_MAX)
        return 0;
    script = write_script(data[0] % 4, data + 1, size - 1);
    struct driver *driver = location_open("ssh://host/x", &(struct transport){0}, 1);
    for (; sent < REQUESTS; sent++) {
        requests[sent] = request_for(ops[sent], NAME_COMMIT "1", NULL);
        if (driver->ops->send(driver, &requests[sent], NULL) != 0)
            break;
    }
    for (size_t i = 0; i < sent; i++) {
        struct blob *reply = NULL;
        struct errmsg why = {""};
        FUZZ_REQUIRE(driver->ops->ready(driver));
        int error = driver->ops->finish(driver, &requests[i], &reply, &why);
        FUZZ_REQUIRE(error ? error < 0 && !reply && name_starts(why.text, "host: ")
                           : reply->size <= requests[i].reply_size);
        if (!error)
            check_listing(reply);
        blob_drop(reply);
    }
    driver->ops->close(driver);
    blob_drop(script);
    return 0;
}
