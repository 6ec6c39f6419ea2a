#include "backend/request.h"

#include "backend/listing.h"
#include "util/mem.h"

#include <stdio.h>
#include <string.h>

bool name_starts(const char *name, const char *prefix)
{
    return strncmp(name, prefix, strlen(prefix)) == 0;
}

bool name_is_valid(const char *name)
{
    static const char *const prefixes[] = {NAME_HEADER, NAME_COMMIT,    NAME_SEGMENT,
                                           NAME_CLAIM,  NAME_TEMPORARY, NAME_RESERVE};

    for (size_t i = 0; i < COUNT_OF(prefixes); i++) {
        if (name_starts(name, prefixes[i])) {
            const char *rest = name + strlen(prefixes[i]);
            return *rest && !rest[strspn(rest, "0123456789abcdef-")] && strlen(name) < NAME_SIZE;
        }
    }
    return false;
}

struct request request_for(enum op op, const char *name, struct blob *body)
{
    struct request request = {.op = op, .body = body, .reply_size = LISTING_BRIEF_SIZE};
    snprintf(request.name, sizeof request.name, "%s", name);
    if (op == OP_LIST)
        request.reply_size = REPLY_SIZE_MAX;
    else if (op == OP_GET)
        request.reply_size = FILE_SIZE_MAX;
    else if (op == OP_DIGEST)
        request.reply_size = DIGEST_SIZE;
    return request;
}
