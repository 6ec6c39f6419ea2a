/*
 * Maps a file and reads a byte at each offset, so that the kernel's read-around is what reads it.
 */
#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>

int main(int argc, char **argv)
{
    struct stat status;

    if (argc < 3)
        errx(2, "usage: touch-pages FILE OFFSET...");
    const int fd = open(argv[1], O_RDONLY);
    if (fd < 0 || fstat(fd, &status) != 0)
        err(1, "%s", argv[1]);
    const unsigned char *bytes = mmap(NULL, status.st_size, PROT_READ, MAP_SHARED, fd, 0);
    if (bytes == MAP_FAILED)
        err(1, "%s", argv[1]);
    for (int i = 2; i < argc; i++) {
        const off_t offset = strtoll(argv[i], NULL, 10);
        if (offset < 0 || offset >= status.st_size)
            errx(1, "%s has no byte %s", argv[1], argv[i]);
        printf("%u\n", bytes[offset]);
    }
    return 0;
}
