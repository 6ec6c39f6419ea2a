/* The framing of the node protocol, which mpirfs-protocol(7) describes. */
#pragma once

#include "backend/request.h"

#define WIRE_MAGIC "mpirfs\r\n"

enum {
    WIRE_VERSION = 1,
    WIRE_GREETING_SIZE = 12,
    WIRE_REQUEST_SIZE = 12, /* then the name, the anchor and the body */
    WIRE_REPLY_SIZE = 5,    /* then the body or, on failure, a message */
    WIRE_MESSAGE_MAX = 512,
    WIRE_PATH_MAX = 4096,
    WIRE_WORKING = 1, /* in place of an error: the reply is still to come */
};

struct wire_request {
    unsigned name_size, anchor_size;
    size_t body_size;
};

void wire_write_greeting(uint8_t bytes[WIRE_GREETING_SIZE]);

/* The version that the other end speaks, or 0 if this is no greeting. */
uint32_t wire_read_greeting(const uint8_t bytes[WIRE_GREETING_SIZE]);

/* Writes all but the body, and returns its size. */
size_t wire_write_request(uint8_t bytes[WIRE_REQUEST_SIZE + 2 * NAME_SIZE],
                          const struct request *request);

/* -EPROTO if a size is past its limit. */
int wire_read_request(const uint8_t bytes[WIRE_REQUEST_SIZE], struct request *request,
                      struct wire_request *sizes);

/* `outcome` is 0, a negative errno or WIRE_WORKING. */
void wire_write_reply(uint8_t bytes[WIRE_REPLY_SIZE], int outcome, size_t size);

/* False if `*size` is past what the outcome, or `limit` for a success, allows. */
bool wire_read_reply(const uint8_t bytes[WIRE_REPLY_SIZE], size_t limit, int *outcome,
                     size_t *size);
