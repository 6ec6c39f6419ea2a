/*
 * The backends of a life: real directories behind the real driver, with the faults of the world in
 * between. Backend i is the disk that sits in seat i. None of them has working locks.
 */
#pragma once

#include "backend/request.h"
#include "codec/nodeset.h"
#include "pir/scheme.h"

#include <limits.h>

enum {
    SEATS_MAX = 10,
    DISK_CAPACITY = 16 << 20, /* which makes segments small */
    PATH_SIZE = 256,
};

/* Troubles pass, and leave the files as they were. */
enum trouble {
    AWAY = 1,
    STALLED = 2, /* a request hangs, and is carried out when the trouble ends */
    READ_ONLY = 4,
    REFUSING = 8, /* read-only, with nothing in its listing to show that */
    FULL = 16,
    DENYING = 32, /* some files cannot be opened */
};

struct disk {
    char path[PATH_SIZE];
    unsigned seat;
    unsigned troubles;
    uint64_t quota; /* if it is FULL */
};

struct world {
    const char *root;
    struct scheme scheme;
    struct disk *seats[SEATS_MAX];
    nodeset troubled;  /* in any way, at any time since this step began */
    bool struck;       /* a trap has gone off in this step */
    nodeset looked_at; /* were asked for a listing; for the ledger to clear */
    size_t writes;     /* requests that would change a disk, by anybody */
    size_t segments_removed;
    /* Hears of each PUT to a seat: before it, and again if it has succeeded. */
    void (*on_put)(unsigned seat, const char *name, bool done);
};

extern struct world world;

static inline nodeset all_seats(void)
{
    return nodeset_all(world.scheme.code.n);
}

/* A disk for that seat, not yet in it. Its directory does not exist. */
struct disk *disk_new(unsigned seat);

/* NULL if `path` is none of them. */
struct disk *disk_at(const char *path);

nodeset disks_with(unsigned troubles);
void disk_trouble(struct disk *disk, enum trouble trouble);
void disk_relieve(struct disk *disk);

/*
 * `strike` is called at a later request to a disk, which it may be either side of. Beforehand, it
 * may return an error for the request. `only_writes` counts no others.
 */
struct trap {
    int (*strike)(struct disk *disk);
    unsigned countdown;
    bool only_writes, afterwards;
};

void disks_arm(struct trap trap);

/* Files in a directory, by the start of their names. */
bool files_pick(const char *directory, const char *prefix, char name[NAME_SIZE]);
void files_remove(const char *directory, const char *prefix);

/* Each file is left out with a chance of one in `omission`, unless that is 0. */
void files_copy(const char *from, const char *to, unsigned omission);
