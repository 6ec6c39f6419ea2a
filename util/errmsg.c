#include "util/errmsg.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

void errmsg_write(struct errmsg *why, const char *format, ...)
{
    struct errmsg fresh;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(fresh.text, sizeof fresh.text, format, arguments);
    va_end(arguments);
    if (why)
        memcpy(why->text, fresh.text, strlen(fresh.text) + 1);
}

int errmsg_errno(struct errmsg *why, const char *action, const char *object)
{
    int error = errno > 0 ? -errno : -EIO;
    return errmsg_set(why, error, "cannot %s %s: %s", action, object, errmsg_reason(error));
}

const char *errmsg_reason(int error)
{
    const char *reason = strerrordesc_np(-error);
    return reason ? reason : "unknown error";
}
