#include "fs/cli/walk.h"

#include "util/bytes.h"
#include "util/mem.h"

#include <stdlib.h>
#include <string.h>

enum {
    LINKS_FOLLOWED_MAX = 40
};

/* Takes `path`. */
static void add(struct walk_entries *entries, char *path, const struct stat *status)
{
    entries->all = mem_grow(entries->all, entries->count, sizeof *entries->all);
    entries->all[entries->count].path = path;
    entries->all[entries->count++].status = *status;
}

static char *join(const char *directory, const char *name)
{
    return strcmp(directory, ".") == 0 ? mem_string(name) : mem_format("%s/%s", directory, name);
}

static void unescape(char *name)
{
    char *out = name;

    for (const char *at = name; *at; at++) {
        uint8_t byte = 0;
        if (at[0] == '\\' && at[1] == 'x' && hex_read(at + 2, &byte, 1) && byte) {
            *out++ = (char)byte;
            at += 3;
        } else {
            *out++ = *at;
        }
    }
    *out = '\0';
}

/* `trail` holds the root, and each step from there. */
static int step(struct volume *volume, struct walk_entries *trail, char *name)
{
    const struct walk_entry *here = &trail->all[trail->count - 1];
    struct stat status;

    if (!S_ISDIR(here->status.st_mode))
        return -ENOTDIR;
    if (!*name || strcmp(name, ".") == 0)
        return 0;
    if (strcmp(name, "..") == 0) {
        if (trail->count == 1)
            return -EXDEV;
        free(trail->all[--trail->count].path);
        return 0;
    }
    int error = tree_lookup(volume, here->status.st_ino, name, &status);
    if (error) {
        unescape(name);
        if (tree_lookup(volume, here->status.st_ino, name, &status) != 0)
            return error;
    }
    tree_forget(volume, status.st_ino, 1);
    add(trail, join(here->path, name), &status);
    return 0;
}

static int resolve(struct volume *volume, const char *path, bool follow, struct walk_entries *trail)
{
    char *text = mem_string(path);
    unsigned links = 0;
    int error = 0;

    for (char *rest = text; !error && rest;) {
        char target[TREE_TARGET_MAX + 1] = "";

        error = step(volume, trail, strsep(&rest, "/"));
        const struct stat *found = &trail->all[trail->count - 1].status;
        if (error || !S_ISLNK(found->st_mode) || (!rest && !follow))
            continue;
        error =
            ++links > LINKS_FOLLOWED_MAX ? -ELOOP : tree_readlink(volume, found->st_ino, target);
        if (target[0] == '/')
            error = -EXDEV;
        free(trail->all[--trail->count].path);
        rest = rest ? mem_format("%s/%s", target, rest) : mem_string(target);
        free(text);
        text = rest;
    }
    free(text);
    return error;
}

int walk_find(struct volume *volume, const char *path, bool follow, struct walk_entries *entries,
              struct errmsg *why)
{
    struct walk_entries trail = {0};
    struct stat root = {0};

    int error = tree_stat(volume, TREE_ROOT, &root);
    add(&trail, mem_string("."), &root);
    if (!error)
        error = resolve(volume, path, follow, &trail);
    if (!error)
        add(entries, mem_string(trail.all[trail.count - 1].path),
            &trail.all[trail.count - 1].status);
    walk_clear(&trail);
    if (error == -EXDEV)
        return errmsg_set(why, error, "%s leads out of the volume, by .. or a symbolic link", path);
    if (error == -ENOENT)
        return errmsg_set(
            why, error,
            "%s is not in the volume; paths start at its root, as `mpirfs ls` shows them", path);
    return error ? errmsg_set(why, error, "%s: %s", path, errmsg_reason(error)) : 0;
}

struct listing_sink {
    const char *directory;
    struct walk_entries *entries;
};

static bool take_entry(void *context, const char *name, const struct stat *status, uint64_t cookie)
{
    const struct listing_sink *sink = context;

    (void)cookie;
    if (strcmp(name, ".") != 0 && strcmp(name, "..") != 0)
        add(sink->entries, join(sink->directory, name), status);
    return true;
}

/* Adds them in reverse, so that the first is on top. */
static void push_contents(struct volume *volume, const struct walk_entry *directory,
                          struct walk_entries *stack)
{
    struct walk_entries contents = {0};

    tree_list(volume, directory->status.st_ino, 0, false, take_entry,
              &(struct listing_sink){directory->path, &contents});
    while (contents.count--)
        add(stack, contents.all[contents.count].path, &contents.all[contents.count].status);
    free(contents.all);
}

void walk_below(struct volume *volume, struct walk_entry directory, bool deep,
                struct walk_entries *entries)
{
    struct walk_entries stack = {0};

    push_contents(volume, &directory, &stack);
    while (stack.count) {
        const struct walk_entry next = stack.all[--stack.count];
        add(entries, next.path, &next.status);
        if (deep && S_ISDIR(next.status.st_mode))
            push_contents(volume, &next, &stack);
    }
    free(stack.all);
}

void walk_clear(struct walk_entries *entries)
{
    for (size_t i = 0; i < entries->count; i++)
        free(entries->all[i].path);
    free(entries->all);
    *entries = (struct walk_entries){0};
}
