/* Paths inside a volume that is open but not mounted. It must not change meanwhile. */
#pragma once

#include "fs/volume/files/tree.h"

struct walk_entry {
    char *path; /* from the root, which is "." */
    struct stat status;
};

/* Zero at first. */
struct walk_entries {
    size_t count;
    struct walk_entry *all;
};

/*
 * Adds what `path` names. It starts at the root, with or without a slash. Symbolic links are
 * followed on the way, and with `follow` at its end, as long as they stay in the volume. A name
 * that is not found is tried again with \xNN read as a byte, as `ls` prints it.
 */
int walk_find(struct volume *volume, const char *path, bool follow, struct walk_entries *entries,
              struct errmsg *why);

/*
 * Adds the contents of a directory in the order they were made; if `deep`, each followed by its
 * own.
 */
void walk_below(struct volume *volume, struct walk_entry directory, bool deep,
                struct walk_entries *entries);

void walk_clear(struct walk_entries *entries);
