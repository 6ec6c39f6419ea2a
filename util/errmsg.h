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

struct why {
    char text[1536]; /* may quote users' and backends' bytes: escape it before display */
};

/* `why` may be NULL, and the arguments may point into it. */
void why_write(struct why *why, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Fills `why` and has the value `error`. */
#define why_set(why, error, ...) (why_write(why, __VA_ARGS__), (error))

/* Says "cannot ACTION OBJECT: REASON" from errno, and returns -errno. */
int why_errno(struct why *why, const char *action, const char *object);

/* strerror for a negative errno, safe in any thread. */
const char *why_reason(int error);
