/*
 * Changes a byte of one record in a share file, and makes the checksum match again. With ERROR,
 * that is added to the first byte, so that the forgeries of several backends can agree.
 */
#include "backend/share.h"
#include "util/bytes.h"

#include <err.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>

int main(int argc, char **argv)
{
    if (argc != 5 && argc != 6)
        errx(2, "usage: forge-share FILE BACKEND-INDEX BYTES-PER-RECORD RECORD [ERROR]");

    struct share share = {.node = strtoul(argv[2], NULL, 10), .stride = strtoul(argv[3], NULL, 10)};
    const uint32_t record = strtoul(argv[4], NULL, 10);
    const char *id = strrchr(argv[1], '-');
    struct stat status;

    int fd = open(argv[1], O_RDWR);
    if (fd < 0 || fstat(fd, &status) != 0)
        err(1, "%s", argv[1]);
    share.records = status.st_size / (share.stride + SHARE_CHECKSUM_SIZE);
    uint8_t *file = mmap(NULL, status.st_size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (file == MAP_FAILED || !id || !hex_read(id + 1, share.segment, SEGMENT_ID_SIZE) ||
        record >= share.records || !share_is_intact(&share, file, record))
        errx(1, "%s has no such intact record", argv[1]);

    /* At a place of each backend's own, so that two forgeries never cancel out. */
    if (argc == 5)
        file[record * share.stride + share.node] ^= 0x5a;
    else
        file[record * share.stride] ^= strtoul(argv[5], NULL, 10);
    share_set_checksum(&share, file, record);
    return 0;
}
