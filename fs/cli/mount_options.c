#include "fs/cli/mount_options.h"

#include "fs/cli/number.h"
#include "fs/cli/typo.h"
#include "util/mem.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum kind {
    KIND_FLAG, /* another spelling of a command-line option */
    KIND_CACHE,
    KIND_CACHE_DIR,
    KIND_SPILL,
    KIND_DISK_CACHE,
    KIND_MIN_ROUND,
    KIND_WINDOW,
    KIND_COVER,
    KIND_VERIFY_ALL,
    KIND_IDLE,
    KIND_AUTO_UNMOUNT,
    KIND_REMOUNT,
    KIND_READ_ONLY,
    KIND_READ_WRITE,
    KIND_FUSE,
};

enum {
    WINDOW_MAX = 60 * 1000,
    COVER_MAX = 24 * 60 * 60 * 1000
};

/*
 * A list and not "whatever libfuse takes": its `debug` logs names, and `fsname` hides the volume.
 */
static const struct known {
    const char *name;
    enum kind kind;
    bool valued;
    enum flag flag;
} known[] = {
    {"cache", KIND_CACHE, true},
    {"cache_dir", KIND_CACHE_DIR, true},
    {"spill", KIND_SPILL, true},
    {"disk_cache", KIND_DISK_CACHE, true},
    {"min_round", KIND_MIN_ROUND, true},
    {"window", KIND_WINDOW, true},
    {"cover", KIND_COVER, true},
    {"verify_all", KIND_VERIFY_ALL},
    {"idle", KIND_IDLE, true},
    {"timeout", KIND_FLAG, true, FLAG_TIMEOUT},
    {"passfile", KIND_FLAG, true, FLAG_PASSFILE},
    {"passcmd", KIND_FLAG, true, FLAG_PASSCMD},
    {"rsh", KIND_FLAG, true, FLAG_RSH},
    {"remote_path", KIND_FLAG, true, FLAG_REMOTE_PATH},
    {"accept_rollback", KIND_FLAG, false, FLAG_ACCEPT_ROLLBACK},
    {"history", KIND_FLAG, true, FLAG_HISTORY},
    {"ro", KIND_READ_ONLY},
    {"rw", KIND_READ_WRITE},
    {"remount", KIND_REMOUNT},
    {"auto_unmount", KIND_AUTO_UNMOUNT},

    {"allow_other", KIND_FUSE},
    {"allow_root", KIND_FUSE},
    {"default_permissions", KIND_FUSE},
    {"dev", KIND_FUSE},
    {"nodev", KIND_FUSE},
    {"suid", KIND_FUSE},
    {"nosuid", KIND_FUSE},
    {"exec", KIND_FUSE},
    {"noexec", KIND_FUSE},
    {"sync", KIND_FUSE},
    {"async", KIND_FUSE},
    {"dirsync", KIND_FUSE},
    {"noatime", KIND_FUSE},
    {"context", KIND_FUSE, true},
    {"fscontext", KIND_FUSE, true},
    {"defcontext", KIND_FUSE, true},
    {"rootcontext", KIND_FUSE, true},
};

/*
 * These speak to mount(8) or systemd, come from the mount table in a remount, or ask for access
 * times, which reading never changes.
 */
static const char *const ignored[] = {
    "defaults",      "auto",     "noauto",     "nofail",   "_netdev",    "user",
    "nouser",        "users",    "owner",      "group",    "comment",    "nonempty",
    "atime",         "diratime", "nodiratime", "relatime", "norelatime", "strictatime",
    "nostrictatime", "lazytime", "nolazytime", "iversion", "noiversion", "silent",
    "loud",          "acl",      "user_xattr", "user_id",  "group_id",   "seclabel",
};

static int parse_size(const char *name, const char *text, uint64_t least, size_t *field,
                      struct errmsg *why)
{
    const uint64_t most = SIZE_MAX > UINT32_MAX ? (uint64_t)1 << 40 : (uint64_t)1 << 30;
    uint64_t size = 0;
    int error = number_parse_size(name, text, (struct number_range){least, most}, &size, why);
    *field = (size_t)size;
    return error;
}

static int parse_time(const char *name, const char *text, uint64_t most, int64_t *field,
                      struct errmsg *why)
{
    char label[48];
    uint64_t time = 0;
    snprintf(label, sizeof label, "%s (in milliseconds)", name);
    int error = number_parse(label, text, (struct number_range){0, most}, &time, why);
    *field = (int64_t)time;
    return error;
}

static int apply(const struct known *option, char *item, char *value, struct options *options,
                 struct errmsg *why)
{
    struct volume_options *volume = &options->volume;

    if (option->valued != (value != NULL))
        return errmsg_set(why, -EDOM, "the mount option %s %s value", option->name,
                          option->valued ? "needs = and a" : "takes no");
    if (option->valued && option->kind != KIND_FLAG && option->kind != KIND_FUSE)
        options->fixed_option = option->name;
    switch (option->kind) {
    case KIND_FLAG:
        return options_set(options, option->flag, option->name, value, why);
    case KIND_CACHE:
        return parse_size(option->name, value, 1, &volume->cache, why);
    case KIND_CACHE_DIR:
        volume->cache_dir = value;
        return value && *value ? 0 : errmsg_set(why, -EDOM, "cache_dir needs the path of a folder");
    case KIND_SPILL:
        return parse_size(option->name, value, 0, &volume->spill, why);
    case KIND_DISK_CACHE:
        return parse_size(option->name, value, 0, &volume->disk_cache, why);
    case KIND_MIN_ROUND:
        return parse_size(option->name, value, 0, &volume->min_round, why);
    case KIND_WINDOW:
        return parse_time(option->name, value, WINDOW_MAX, &volume->window, why);
    case KIND_COVER:
        return parse_time(option->name, value, COVER_MAX, &volume->cover, why);
    case KIND_VERIFY_ALL:
        volume->verify_all = true;
        return 0;
    case KIND_IDLE:
        options->idle = 0;
        return value && strcmp(value, "0") == 0
                   ? 0
                   : number_parse_seconds(option->name, value, &options->idle, why);
    case KIND_AUTO_UNMOUNT:
        options->auto_unmount = true;
        return 0;
    case KIND_REMOUNT:
        options->remount = true;
        return 0;
    case KIND_FUSE:
        if (strpbrk(item, ",\\"))
            return errmsg_set(why, -EDOM, "the mount option %s cannot hold , or \\", option->name);
        options_add_word(&options->fuse, item);
        return 0;
    default:
        volume->read_only = option->kind == KIND_READ_ONLY;
        return 0;
    }
}

static int parse_item(char *item, struct options *options, struct errmsg *why)
{
    char *value = strchr(item, '=');
    char name[64];
    snprintf(name, sizeof name, "%.*s", (int)strcspn(item, "="), item);

    struct typo_guess guess = {name};
    for (size_t i = 0; i < COUNT_OF(known); i++) {
        if (strcmp(name, known[i].name) == 0)
            return apply(&known[i], item, value ? value + 1 : NULL, options, why);
        typo_consider(&guess, known[i].name);
    }
    for (size_t i = 0; i < COUNT_OF(ignored); i++) {
        if (strcmp(name, ignored[i]) == 0)
            return 0;
    }
    if (!*item || strncasecmp(name, "x-", 2) == 0)
        return 0;
    if (guess.best)
        return errmsg_set(why, -EDOM, "unknown mount option '%s'; did you mean %s?", name,
                          guess.best);
    return errmsg_set(why, -EDOM, "unknown mount option '%s'", name);
}

int mount_options_parse(const char *list, struct options *options, struct errmsg *why)
{
    char *out = mem_string(list);
    options_add_word(&options->owned, out);

    for (char *item = out;; list++) {
        if (list[0] == '\\' && list[1] == ',') {
            *out++ = *++list;
        } else if (*list && *list != ',') {
            *out++ = *list;
        } else {
            *out++ = '\0';
            int error = parse_item(item, options, why);
            if (error || !*list)
                return error;
            item = out;
        }
    }
}

char *mount_options_for_fuse(const struct options *options)
{
    char *list = mem_string(options->volume.read_only ? "ro" : "rw");
    for (size_t i = 0; i < options->fuse.count; i++) {
        char *longer = mem_format("%s,%s", list, options->fuse.items[i]);
        free(list);
        list = longer;
    }
    return list;
}
