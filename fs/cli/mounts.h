/* The kernel's table of mounts, as far as it shows volumes. Reading it touches no filesystem. */
#pragma once

#include <stdbool.h>
#include <stdio.h>
#include <sys/types.h>

struct mounts_entry {
    char *point;
    char *source; /* the VOLUME folder */
    dev_t device;
};

/* In the order they were mounted. */
struct mounts {
    size_t count;
    struct mounts_entry *entries;
};

/* The table is empty if /proc is not there. */
void mounts_load(struct mounts *mounts);

/* From text in the form of /proc/self/mountinfo. */
void mounts_read(struct mounts *mounts, FILE *stream);

void mounts_clear(struct mounts *mounts);

/* Paths are resolved. Each returns the last entry that fits, or NULL. */
const struct mounts_entry *mounts_at(const struct mounts *mounts, const char *point);
const struct mounts_entry *mounts_of(const struct mounts *mounts, const char *source);
const struct mounts_entry *mounts_on(const struct mounts *mounts, dev_t device);

/* Whether `point` is a FUSE mount, of any type, whose daemon has ended. */
bool mounts_is_dead(const char *point);
