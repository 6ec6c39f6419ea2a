/* Sizes, as people read them. */
#pragma once

#include <stdint.h>

struct size_text {
    char text[32];
};

/* "512 B", "1.5 MiB". */
struct size_text size_show(uint64_t size);

/* "512", "128M", "1G": as an option takes it. */
struct size_text size_exact(uint64_t size);
