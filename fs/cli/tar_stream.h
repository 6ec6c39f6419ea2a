/*
 * Carries a pax archive from libarchive to standard output, and puts right two things in its
 * extended headers that libarchive has no option for:
 *
 * - It escapes every blank and non-ASCII byte in an attribute's name. GNU tar undoes only the
 *   escapes for % and =.
 * - It prints a time's seconds and nanoseconds side by side, which makes -1.5 into -2.5.
 */
#pragma once

#include <stdio.h>

struct archive;
struct archive_entry;

/* Zero at first. It outlives the archive. */
struct tar_stream {
    FILE *headers; /* takes the output while an entry's headers are being made */
};

/* In place of archive_write_open and archive_write_header. Each returns 0 or -EIO. */
int tar_stream_open(struct tar_stream *stream, struct archive *archive);
int tar_stream_begin_entry(struct tar_stream *stream, struct archive *archive,
                           struct archive_entry *entry);

/* In place of archive_write_close. */
int tar_stream_close(struct archive *archive);
