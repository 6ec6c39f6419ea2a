#include "tests/life/story.h"

#include "util/mem.h"
#include "util/thread.h"

#include <stdarg.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <unistd.h>

static atomic_ulong *counts; /* shared between the lives */

void milestones_start(void)
{
    counts = mmap(NULL, MILESTONES * sizeof *counts, PROT_READ | PROT_WRITE,
                  MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    mem_checked(counts == MAP_FAILED ? NULL : counts);
}

void milestone(enum milestone which)
{
    counts[which]++;
}

bool milestones_report(void)
{
    static const char *const names[MILESTONES] = {
        "acknowledged syncs", "failed syncs",       "crashes",
        "stalled requests",   "reads from k disks", "proofs of health",
        "replacements",       "discarded forks",    "accepted rollbacks",
        "lost files deleted", "clients fenced out", "reads with hints"};
    bool all = true;

    for (int i = 0; i < MILESTONES; i++) {
        printf("%9lu %s\n", (unsigned long)counts[i], names[i]);
        all &= counts[i] > 0;
    }
    return all;
}

static void write_line(const char *format, va_list arguments)
{
    printf("%8.1f s  ", (double)clock_now() / 1000);
    vprintf(format, arguments); // NOLINT(clang-analyzer-valist.Uninitialized): the callers start it
    putchar('\n');
    fflush(stdout);
}

void tell(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    write_line(format, arguments);
    va_end(arguments);
}

void story_fail(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    write_line(format, arguments);
    va_end(arguments);
    _exit(1);
}
