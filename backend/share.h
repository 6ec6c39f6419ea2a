/*
 * A share file: one backend's part of one segment. It holds each record's share in turn, then a
 * CRC32C for each. A checksum also covers the segment id, the backend's index and the record's
 * number, so a file in the wrong place fails as a damaged one does. It needs no key.
 */
#pragma once

#include "backend/request.h"

enum {
    SEGMENT_ID_SIZE = 16,
    SHARE_CHECKSUM_SIZE = 4
};

struct share {
    uint8_t segment[SEGMENT_ID_SIZE];
    unsigned node;
    uint32_t records;
    size_t stride; /* bytes per record: alpha symbols */
};

void share_name(const uint8_t segment[SEGMENT_ID_SIZE], char name[NAME_SIZE]);
size_t share_file_size(const struct share *share);

/* `file` is the whole file. */
void share_set_checksum(const struct share *share, uint8_t *file, uint32_t record);
bool share_is_intact(const struct share *share, const uint8_t *file, uint32_t record);

/* Makes a record's checksum fail, for a share that could not be rebuilt. */
void share_spoil_checksum(const struct share *share, uint8_t *file, uint32_t record);
