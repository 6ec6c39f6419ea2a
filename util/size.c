#include "util/size.h"

#include <inttypes.h>
#include <stdio.h>

struct size_text size_show(uint64_t size)
{
    struct size_text shown;
    const char *unit = "KMGTPE";
    double value = (double)size / 1024;

    while (value >= 1023.95) {
        value /= 1024;
        unit++;
    }
    if (size < 1024)
        snprintf(shown.text, sizeof shown.text, "%" PRIu64 " B", size);
    else
        snprintf(shown.text, sizeof shown.text, "%.1f %ciB", value, *unit);
    return shown;
}

struct size_text size_exact(uint64_t size)
{
    static const char *const units[] = {"", "K", "M", "G", "T"};
    struct size_text shown;
    size_t unit = 0;

    for (; size && size % 1024 == 0 && unit + 1 < sizeof units / sizeof *units; unit++)
        size /= 1024;
    snprintf(shown.text, sizeof shown.text, "%llu%s", (unsigned long long)size, units[unit]);
    return shown;
}
