#include "backend/share.h"

#include "util/bytes.h"

#include <isa-l/crc.h>

void share_name(const uint8_t segment[SEGMENT_ID_SIZE], char name[NAME_SIZE])
{
    hex_write(stpcpy(name, NAME_SEGMENT), segment, SEGMENT_ID_SIZE);
}

size_t share_file_size(const struct share *share)
{
    return share->records * (share->stride + SHARE_CHECKSUM_SIZE);
}

static size_t checksum_offset(const struct share *share, uint32_t record)
{
    return share->records * share->stride + (size_t)record * SHARE_CHECKSUM_SIZE;
}

static uint32_t checksum(const struct share *share, const uint8_t *file, uint32_t record)
{
    uint8_t place[SEGMENT_ID_SIZE + 8];
    uint8_t *at = place;
    put_bytes(&at, share->segment, SEGMENT_ID_SIZE);
    put_number(&at, share->node, 4);
    put_number(&at, record, 4);

    uint32_t crc = crc32_iscsi(place, sizeof place, ~0U);
    return ~crc32_iscsi((uint8_t *)file + record * share->stride, (int)share->stride, crc);
}

void share_set_checksum(const struct share *share, uint8_t *file, uint32_t record)
{
    uint8_t *at = file + checksum_offset(share, record);
    put_number(&at, checksum(share, file, record), SHARE_CHECKSUM_SIZE);
}

bool share_is_intact(const struct share *share, const uint8_t *file, uint32_t record)
{
    struct reader stored = {file + checksum_offset(share, record), SHARE_CHECKSUM_SIZE, false};
    return take_small(&stored, SHARE_CHECKSUM_SIZE) == checksum(share, file, record);
}

void share_spoil_checksum(const struct share *share, uint8_t *file, uint32_t record)
{
    share_set_checksum(share, file, record);
    file[checksum_offset(share, record)] ^= 0xff;
}
