#include "backend/location.h"

#include "backend/directory.h"
#include "backend/ssh.h"

#include <stdlib.h>
#include <string.h>

#define SCHEME "ssh://"
#define WORD "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._-"
#define FORM "write ssh://[user@]host[:port]/absolute/path"

bool location_is_remote(const char *text)
{
    return strncmp(text, SCHEME, strlen(SCHEME)) == 0;
}

/* ssh may paste a user or a host into a ProxyCommand, so only plain characters pass. */
static bool take_word(const char *start, const char *end, const char *allowed, char word[256])
{
    size_t length = (size_t)(end - start);
    if (length == 0 || length > 255 || *start == '-' || strspn(start, allowed) < length)
        return false;
    memcpy(word, start, length);
    word[length] = '\0';
    return true;
}

static const char *parse_authority(const char *at, const char *end, struct location *location)
{
    const char *sign = memrchr(at, '@', (size_t)(end - at));
    if (sign && !take_word(at, sign, WORD "@", location->user))
        return "its user name may hold only letters, digits and ._-@, and not start with -";
    at = sign ? sign + 1 : at;

    bool bracketed = *at == '[';
    const char *host_end = at + strcspn(at, bracketed ? "]/" : ":/");
    if ((bracketed && *host_end != ']') ||
        !take_word(at + bracketed, host_end, bracketed ? WORD ":%" : WORD, location->host))
        return "its host may hold only letters, digits and ._-, and not start with -; put an IPv6 "
               "address in brackets";
    at = host_end + bracketed;
    if (at == end)
        return NULL;

    size_t digits = strspn(at + 1, "0123456789");
    unsigned long port = strtoul(at + 1, NULL, 10);
    if (*at != ':' || at + 1 + digits != end || port < 1 || port > 65535)
        return "its port must be a number from 1 to 65535";
    location->port = (unsigned)port;
    return NULL;
}

int location_parse(const char *text, struct location *location, struct errmsg *why)
{
    *location = (struct location){.path = text};
    if (!*text || strlen(text) >= LOCATION_SIZE_MAX)
        return errmsg_set(why, -EDOM, "a backend's location must be 1 to %d bytes long",
                          LOCATION_SIZE_MAX - 1);
    if (!location_is_remote(text)) {
        size_t prefix = strspn(text, WORD "@");
        if (prefix && strncmp(text + prefix, ":/", 2) == 0)
            return errmsg_set(why, -EDOM, "%s is not a backend: " FORM ", or ./%s for a directory",
                              text, text);
        return 0;
    }

    const char *authority = text + strlen(SCHEME);
    location->path = strchr(authority, '/');
    const char *problem =
        location->path ? parse_authority(authority, location->path, location) : "it has no path";
    return problem ? errmsg_set(why, -EDOM, "%s is not a backend: %s; " FORM, text, problem) : 0;
}

struct driver *location_open(const char *text, const struct transport *transport, unsigned threads)
{
    struct location location;
    if (!location_is_remote(text)) {
        struct driver *directory = directory_new(text, false, threads);
        directory->owner = transport->owner;
        return directory;
    }
    if (location_parse(text, &location, NULL) != 0)
        abort();
    return ssh_new(&location, transport);
}
