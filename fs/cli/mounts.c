#include "fs/cli/mounts.h"

#include "util/mem.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/statfs.h>
#include <sys/sysmacros.h>

/* The fields of a line, by proc(5). A lone "-" ends the optional ones; type and source follow. */
enum {
    FIELD_DEVICE = 2,
    FIELD_POINT = 4,
    FIELD_OPTIONAL = 6
};

/* The kernel writes a space, a tab, a line end or a backslash as \ooo. */
static char *unescape(const char *field)
{
    char *text = mem_string(field);
    char *out = text;

    while (*field) {
        if (field[0] == '\\' && strspn(field + 1, "01234567") >= 3) {
            *out++ = (char)((field[1] - '0') << 6 | (field[2] - '0') << 3 | (field[3] - '0'));
            field += 4;
        } else {
            *out++ = *field++;
        }
    }
    *out = '\0';
    return text;
}

static void add_line(struct mounts *mounts, char *line)
{
    const char *fields[FIELD_OPTIONAL];
    const char *field;

    for (size_t i = 0; i < FIELD_OPTIONAL; i++)
        fields[i] = strsep(&line, " \n");
    do
        field = strsep(&line, " \n");
    while (field && strcmp(field, "-") != 0);
    const char *type = strsep(&line, " \n");
    const char *source = strsep(&line, " \n");
    if (!source || strcmp(type, "fuse.mpirfs") != 0)
        return;

    char *colon;
    unsigned major = (unsigned)strtoul(fields[FIELD_DEVICE], &colon, 10);
    if (*colon != ':')
        return;
    unsigned minor = (unsigned)strtoul(colon + 1, NULL, 10);
    mounts->entries = mem_grow(mounts->entries, mounts->count, sizeof *mounts->entries);
    mounts->entries[mounts->count++] = (struct mounts_entry){
        unescape(fields[FIELD_POINT]), unescape(source), makedev(major, minor)};
}

void mounts_read(struct mounts *mounts, FILE *stream)
{
    char *line = NULL;
    size_t room = 0;

    *mounts = (struct mounts){0};
    while (getline(&line, &room, stream) > 0)
        add_line(mounts, line);
    free(line);
}

void mounts_load(struct mounts *mounts)
{
    FILE *stream = fopen("/proc/self/mountinfo", "re");

    *mounts = (struct mounts){0};
    if (stream) {
        mounts_read(mounts, stream);
        fclose(stream);
    }
}

void mounts_clear(struct mounts *mounts)
{
    for (size_t i = 0; i < mounts->count; i++) {
        free(mounts->entries[i].point);
        free(mounts->entries[i].source);
    }
    free(mounts->entries);
    *mounts = (struct mounts){0};
}

const struct mounts_entry *mounts_at(const struct mounts *mounts, const char *point)
{
    for (size_t i = mounts->count; i--;) {
        if (strcmp(mounts->entries[i].point, point) == 0)
            return &mounts->entries[i];
    }
    return NULL;
}

const struct mounts_entry *mounts_of(const struct mounts *mounts, const char *source)
{
    for (size_t i = mounts->count; i--;) {
        if (strcmp(mounts->entries[i].source, source) == 0)
            return &mounts->entries[i];
    }
    return NULL;
}

const struct mounts_entry *mounts_on(const struct mounts *mounts, dev_t device)
{
    for (size_t i = mounts->count; i--;) {
        if (mounts->entries[i].device == device)
            return &mounts->entries[i];
    }
    return NULL;
}

/* Not stat, which the kernel may answer from its cache. */
bool mounts_is_dead(const char *point)
{
    struct statfs space;
    return statfs(point, &space) != 0 && (errno == ENOTCONN || errno == ECONNABORTED);
}
