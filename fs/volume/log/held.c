#include "fs/volume/log/held.h"

#include <search.h>
#include <stdlib.h>

static int compare_inos(const void *a, const void *b)
{
    const uint64_t x = *(const uint64_t *)a;
    const uint64_t y = *(const uint64_t *)b;
    return (x > y) - (x < y);
}

struct held *held_find(const struct volume *volume, uint64_t ino)
{
    struct held **found = tfind(&ino, &volume->held, compare_inos);
    return found ? *found : NULL;
}

void held_add(struct volume *volume, uint64_t ino)
{
    struct held *held = held_find(volume, ino);

    if (!held) {
        held = mem_zeroed(1, sizeof *held);
        held->ino = ino;
        mem_checked(tsearch(held, &volume->held, compare_inos));
    }
    held->count++;
}

void held_remove(struct volume *volume, struct held *held)
{
    tdelete(held, &volume->held, compare_inos);
    free(held);
}

void held_free_all(struct volume *volume)
{
    tdestroy(volume->held, free);
}

void held_pin_mtime(struct volume *volume, uint64_t ino, bool pinned)
{
    struct held *held = held_find(volume, ino);
    if (held)
        held->mtime_pinned = pinned;
}
