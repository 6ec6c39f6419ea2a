#include "backend/wire.h"

#include "util/bytes.h"
#include "util/mem.h"

#include <errno.h>

/* A status on the wire is an index here, since errno values differ between machines. */
static const int outcomes[] = {0,       WIRE_WORKING, -EIO,    -ENOENT, -ENODEV, -ENXIO,
                               -ENOSPC, -EBADMSG,     -EACCES, -EINVAL, -ENOSYS, -EROFS,
                               -EPERM,  -EFBIG,       -EMFILE, -ENFILE, -ENOMEM};
enum {
    STATUS_FAILED = 2
};

void wire_write_greeting(uint8_t bytes[WIRE_GREETING_SIZE])
{
    put_bytes(&bytes, WIRE_MAGIC, strlen(WIRE_MAGIC));
    put_number(&bytes, WIRE_VERSION, 4);
}

uint32_t wire_read_greeting(const uint8_t bytes[WIRE_GREETING_SIZE])
{
    struct reader reader = {bytes + strlen(WIRE_MAGIC), 4, false};
    return memcmp(bytes, WIRE_MAGIC, strlen(WIRE_MAGIC)) == 0 ? take_small(&reader, 4) : 0;
}

size_t wire_write_request(uint8_t bytes[WIRE_REQUEST_SIZE + 2 * NAME_SIZE],
                          const struct request *request)
{
    uint8_t *at = bytes;
    put_number(&at, request->op, 1);
    put_number(&at, request->flags, 1);
    put_number(&at, strlen(request->name), 1);
    put_number(&at, strlen(request->anchor), 1);
    put_number(&at, request->body ? request->body->size : 0, 4);
    put_number(&at, request->reply_size, 4);
    put_bytes(&at, request->name, strlen(request->name));
    put_bytes(&at, request->anchor, strlen(request->anchor));
    return (size_t)(at - bytes);
}

int wire_read_request(const uint8_t bytes[WIRE_REQUEST_SIZE], struct request *request,
                      struct wire_request *sizes)
{
    struct reader reader = {bytes, WIRE_REQUEST_SIZE, false};

    *request = (struct request){0};
    request->op = (enum op)take_small(&reader, 1);
    request->flags = take_small(&reader, 1);
    sizes->name_size = take_small(&reader, 1);
    sizes->anchor_size = take_small(&reader, 1);
    sizes->body_size = take_small(&reader, 4);
    request->reply_size = take_small(&reader, 4);

    size_t limit = FILE_SIZE_MAX;
    if (request->op == OP_HELLO)
        limit = WIRE_PATH_MAX;
    else if (op_is_scan(request->op) || request->op == OP_AUDIT)
        limit = TASK_SIZE_MAX;
    bool valid = sizes->name_size < NAME_SIZE && sizes->anchor_size < NAME_SIZE &&
                 sizes->body_size <= limit && request->reply_size <= REPLY_SIZE_MAX;
    return valid ? 0 : -EPROTO;
}

void wire_write_reply(uint8_t bytes[WIRE_REPLY_SIZE], int outcome, size_t size)
{
    size_t status = STATUS_FAILED;
    for (size_t i = 0; i < COUNT_OF(outcomes); i++) {
        if (outcomes[i] == outcome)
            status = i;
    }
    put_number(&bytes, status, 1);
    put_number(&bytes, size, 4);
}

bool wire_read_reply(const uint8_t bytes[WIRE_REPLY_SIZE], size_t limit, int *outcome, size_t *size)
{
    struct reader reader = {bytes, WIRE_REPLY_SIZE, false};
    uint32_t status = take_small(&reader, 1);
    *outcome = outcomes[status < COUNT_OF(outcomes) ? status : STATUS_FAILED];
    *size = take_small(&reader, 4);
    if (*outcome == WIRE_WORKING)
        return *size == 0;
    return *size <= (*outcome ? WIRE_MESSAGE_MAX : limit);
}
