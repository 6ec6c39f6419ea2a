/*
 * dice COUNTERS STREAM bytes SIZE         SIZE may end in K, M or G
 * dice COUNTERS STREAM numbers COUNT END  COUNT different ones from 0 to END - 1, on one line
 *
 * Prints pseudo-random data that depends only on the text STREAM and on how often that stream was
 * used before. The uses are counted in the directory COUNTERS, so no two give the same data, even
 * if they come from different processes at once.
 */
#include "tests/support/dice.h"

#include "util/io.h"
#include "util/mem.h"

#include <ctype.h>
#include <err.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <unistd.h>

static uint64_t parse_size(const char *text)
{
    static const char units[] = "KMG";
    char *end = NULL;
    const uint64_t number = strtoull(text, &end, 10);
    const char *unit = *end ? strchr(units, toupper((unsigned char)*end)) : NULL;

    if (!isdigit((unsigned char)*text) || (*end && (!unit || end[1])))
        errx(2, "'%s' is no size", text);
    return unit ? number << 10 * (unit - units + 1) : number;
}

/* Each use appends a byte to the stream's file. That is atomic, and leaves the count as offset. */
static void start_stream(const char *counters, const char *stream)
{
    uint64_t hash = 0;

    for (const char *at = stream; *at; at++) {
        dice_seed(hash ^ (unsigned char)*at);
        dice_fill(&hash, sizeof hash);
    }
    char *path = mem_format("%s/%016" PRIx64, counters, hash);
    const int fd = open(path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0644);
    if (fd < 0 || write(fd, "", 1) != 1)
        err(1, "%s", path);
    dice_seed(hash ^ (uint64_t)lseek(fd, 0, SEEK_CUR));
    dice_fill(&hash, sizeof hash);
    dice_seed(hash);
    close(fd);
    free(path);
}

static void print_bytes(uint64_t size)
{
    static uint8_t block[128 << 10];

    while (size) {
        const size_t part = MIN(size, sizeof block);
        dice_fill(block, part);
        const int error = io_write(STDOUT_FILENO, block, part);
        if (error)
            errx(1, "write error: %s", strerror(-error));
        size -= part;
    }
}

static void print_numbers(size_t count, size_t end)
{
    if (count > end)
        errx(2, "there are not %zu numbers below %zu", count, end);
    bool *taken = mem_zeroed(end, sizeof *taken);
    while (count) {
        const size_t number = dice_below(end);
        if (!taken[number])
            printf("%zu%c", number, --count ? ' ' : '\n');
        taken[number] = true;
    }
    free(taken);
}

int main(int argc, char **argv)
{
    const bool bytes = argc == 5 && !strcmp(argv[3], "bytes");

    if (!bytes && (argc != 6 || strcmp(argv[3], "numbers") != 0))
        errx(2, "usage: dice COUNTERS STREAM bytes SIZE | dice COUNTERS STREAM numbers COUNT END");
    start_stream(argv[1], argv[2]);
    if (bytes)
        print_bytes(parse_size(argv[4]));
    else
        print_numbers(parse_size(argv[4]), parse_size(argv[5]));
    return 0;
}
