/*
 * A volume with several sets of files. The sets have the same lengths and lie in different places,
 * so a backend must not be able to tell which set is read. It uses baton.h and witness.h.
 */
#pragma once

#include "fs/volume/volume.h"
#include "tests/support/witness.h"

enum {
    TWINS_SETS = 3,
    TWINS_FILES_MAX = 4,
    TWINS_READ_MAX = 1 << 20
};

struct twins {
    /* For the caller to fill in. */
    struct scheme_wish code;
    unsigned files; /* in a set */
    uint64_t sizes[TWINS_FILES_MAX];
    unsigned cuts;  /* file 0 of the last set lies in this many more pieces than one */
    bool seams;     /* file 0 of set 1 is synced as it is written, so has padding in it */
    uint64_t apart; /* bytes between two sets, at least */

    char *home, *path; /* of its sandbox, and of the volume folder there */
    struct folder *folder;
    struct scheme scheme;
    size_t payload;
    uint64_t inos[TWINS_SETS][TWINS_FILES_MAX];
    struct volume *volume; /* while it is open */
};

/*
 * Set 0 starts at a record's first byte, and its files are neighbours. Set 1 starts at a record's
 * last byte. The dice place the rest.
 */
void twins_create(struct twins *twins);
void twins_remove(struct twins *twins);

/* Opens it cold, holding all files, and starts the witness. */
void twins_open(struct twins *twins, const struct volume_options *options, struct conduct conduct);

/* Returns the witness's report on the time that it was open. */
char *twins_close(struct twins *twins);

/* The next two are for a closed volume. `restore` undoes all that was done since `save`. */
void twins_save(struct twins *twins);
void twins_restore(struct twins *twins);

/* Cuts file 0 of every set down to `size`. */
void twins_shorten(struct twins *twins, uint64_t size);

/*
 * Adds errors[i] to a byte of each symbol of backend i's share of the record that holds a byte of
 * file 0 of a set. A second call undoes it. If `forged`, the checksums match afterwards.
 */
void twins_alter(struct twins *twins, unsigned set, uint64_t offset,
                 const uint8_t errors[NODES_MAX], bool forged);

/* These two are for programs, and abort on any error or wrong byte. A write changes no byte. */
void twins_read(const struct twins *twins, uint64_t ino, uint64_t offset, size_t size);
void twins_write(const struct twins *twins, uint64_t ino, uint64_t offset, size_t size);
