#include "util/errmsg.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

void why_write(struct why *why, const char *format, ...)
{
    struct why fresh;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(fresh.text, sizeof fresh.text, format, arguments);
    va_end(arguments);
    if (why)
        memcpy(why->text, fresh.text, strlen(fresh.text) + 1);
}

int why_errno(struct why *why, const char *action, const char *object)
{
    int error = errno > 0 ? -errno : -EIO;
    return why_set(why, error, "cannot %s %s: %s", action, object, why_reason(error));
}

const char *why_reason(int error)
{
    const char *reason = strerrordesc_np(-error);
    return reason ? reason : "unknown error";
}
