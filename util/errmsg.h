/*
 * Functions return 0 or a negative errno. Those whose failure reaches a person also fill a `why`
 * with the cause and the next step. A few values have one meaning throughout:
 *
 *   -EDOM          the user asked for something impossible
 *   -EBADMSG       stored or received bytes are corrupt, as opposed to unreachable
 *   -ENOMEDIUM     there is no volume here
 *   -EBUSY         the volume is in use
 *   -EKEYREJECTED  wrong passphrase
 *   -ENOLINK       too few backends
 */
#pragma once

#include <errno.h>

struct errmsg {
    char text[1536]; /* may quote users' and backends' bytes: escape it before display */
};

/* `why` may be NULL, and the arguments may point into it. */
void errmsg_write(struct errmsg *why, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Fills `why` and has the value `error`. */
#define errmsg_set(why, error, ...) (errmsg_write(why, __VA_ARGS__), (error))

/* Says "cannot ACTION OBJECT: REASON" from errno, and returns -errno. */
int errmsg_errno(struct errmsg *why, const char *action, const char *object);

/* strerror for a negative errno, safe in any thread. */
const char *errmsg_reason(int error);
