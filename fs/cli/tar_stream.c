#include "fs/cli/tar_stream.h"

#include "util/mem.h"

#include <archive.h>
#include <archive_entry.h>
#include <errno.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#define XATTR_PREFIX "SCHILY.xattr."

/* A header block, and where its fields lie. */
enum {
    BLOCK = 512,
    SIZE_AT = 124,
    SIZE_BYTES = 12,
    CHECKSUM_AT = 148,
    CHECKSUM_BYTES = 8,
    TYPE_AT = 156,
};

static int fail(struct archive *archive)
{
    archive_set_error(archive, errno, "write error");
    return -EIO;
}

static int put(struct archive *archive, FILE *file, const void *bytes, size_t size)
{
    return fwrite(bytes, 1, size, file) == size ? 0 : fail(archive);
}

static la_ssize_t on_output(struct archive *archive, void *context, const void *bytes, size_t size)
{
    const struct tar_stream *stream = context;
    FILE *file = stream->headers ? stream->headers : stdout;

    return put(archive, file, bytes, size) == 0 ? (la_ssize_t)size : -1;
}

int tar_stream_open(struct tar_stream *stream, struct archive *archive)
{
    static char buffer[128 << 10];

    setvbuf(stdout, buffer, _IOFBF, sizeof buffer);
    archive_write_set_format_pax(archive);
    /* By default each attribute is also written in a form that GNU tar complains of. */
    archive_write_set_format_option(archive, "pax", "xattrheader", "SCHILY");
    archive_write_set_bytes_per_block(archive, 0); /* so that it holds nothing back */
    return archive_write_open(archive, stream, NULL, on_output, NULL) == ARCHIVE_OK ? 0 : -EIO;
}

static void unescape(char *key)
{
    char *to = key;

    for (const char *from = key; *from;) {
        const bool escaped = from[0] == '%' && from[1] && from[2];
        const long byte = escaped ? strtol((char[]){from[1], from[2], '\0'}, NULL, 16) : 0;
        if (byte && byte != '%' && byte != '=') {
            *to++ = (char)byte;
            from += 3;
        } else {
            *to++ = *from++;
        }
    }
    *to = '\0';
}

/* NULL unless the key is that of a time which libarchive gets wrong. */
static char *negative_time(const char *key, const struct stat *status)
{
    const struct timespec *time = NULL;

    if (strcmp(key, "mtime") == 0)
        time = &status->st_mtim;
    else if (strcmp(key, "atime") == 0)
        time = &status->st_atim;
    else if (strcmp(key, "ctime") == 0)
        time = &status->st_ctim;
    if (!time || time->tv_sec >= 0 || !time->tv_nsec)
        return NULL;
    return mem_format("-%lld.%09ld", -(long long)(time->tv_sec + 1), 1000000000 - time->tv_nsec);
}

/* A record is "LENGTH KEY=VALUE\n", and its length counts its own digits. */
static void add_record(FILE *records, const char *key, const char *value, size_t size)
{
    const size_t rest = strlen(key) + size + strlen(" =\n");
    size_t length = rest;

    while (length != rest + (size_t)snprintf(NULL, 0, "%zu", length))
        length++;
    fprintf(records, "%zu %s=", length, key);
    fwrite(value, 1, size, records);
    fputc('\n', records);
}

/* Spoils the old ones. */
static void mend_records(char *old, size_t size, const struct stat *status, FILE *records)
{
    for (char *at = old, *end; at < old + size; at = end) {
        char *blank;
        end = at + strtoul(at, &blank, 10);
        char *value = blank + 1;
        char *key = strsep(&value, "=");
        char *time = negative_time(key, status);

        if (strncmp(key, XATTR_PREFIX, strlen(XATTR_PREFIX)) == 0)
            unescape(key);
        add_record(records, key, time ? time : value,
                   time ? strlen(time) : (size_t)(end - 1 - value));
        free(time);
    }
}

static void set_size(char *block, size_t size)
{
    unsigned sum = 0;

    snprintf(block + SIZE_AT, SIZE_BYTES, "%011o", (unsigned)size);
    memset(block + CHECKSUM_AT, ' ', CHECKSUM_BYTES);
    for (size_t i = 0; i < BLOCK; i++)
        sum += (unsigned char)block[i];
    snprintf(block + CHECKSUM_AT, CHECKSUM_BYTES - 1, "%06o", sum);
}

static size_t padding(size_t size)
{
    return -size % BLOCK;
}

/* The headers are a block of type x, its records, and the entry's own block; or only the last. */
static int put_headers(struct archive *archive, char *headers, size_t size,
                       const struct stat *status)
{
    static const char zeros[BLOCK];
    char *mended = NULL;
    size_t new_size = 0;

    if (size <= BLOCK || headers[TYPE_AT] != 'x')
        return put(archive, stdout, headers, size);
    const size_t old_size = strtoul(headers + SIZE_AT, NULL, 8);
    const size_t rest = BLOCK + old_size + padding(old_size);
    FILE *records = mem_checked(open_memstream(&mended, &new_size));

    mend_records(headers + BLOCK, old_size, status, records);
    if (ferror(records) || fclose(records) != 0)
        abort(); /* out of memory */
    set_size(headers, new_size);
    const bool failed = put(archive, stdout, headers, BLOCK) ||
                        put(archive, stdout, mended, new_size) ||
                        put(archive, stdout, zeros, padding(new_size)) ||
                        put(archive, stdout, headers + rest, size - rest);
    free(mended);
    return failed ? -EIO : 0;
}

int tar_stream_begin_entry(struct tar_stream *stream, struct archive *archive,
                           struct archive_entry *entry)
{
    char *headers = NULL;
    size_t size = 0;

    if (archive_write_finish_entry(archive) < ARCHIVE_WARN)
        return -EIO;
    stream->headers = mem_checked(open_memstream(&headers, &size));
    /* The only warning is of a name that is not UTF-8, whose bytes are kept. */
    int error = archive_write_header(archive, entry) < ARCHIVE_WARN ? -EIO : 0;
    if (fclose(stream->headers) != 0)
        error = fail(archive);
    stream->headers = NULL;
    if (!error)
        error = put_headers(archive, headers, size, archive_entry_stat(entry));
    free(headers);
    return error;
}

int tar_stream_close(struct archive *archive)
{
    if (archive_write_close(archive) != ARCHIVE_OK)
        return -EIO;
    return fflush(stdout) == 0 ? 0 : fail(archive);
}
