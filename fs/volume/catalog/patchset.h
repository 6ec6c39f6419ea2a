/* SQLite trusts the lengths in a patchset: version 3.40 loops for ever on one that is cut short. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Whether every table header, change and value ends within the bytes. */
bool patchset_is_whole(const uint8_t *bytes, size_t size);
