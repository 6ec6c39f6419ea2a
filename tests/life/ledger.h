/*
 * The model: every version that each file has had, which of them it may still show, and which disks
 * hold it. While k disks do, the file is promised: any k of them give it back.
 */
#pragma once

#include "fs/volume/volume.h"
#include "tests/life/disks.h"

enum {
    FILES = 5,
    VERSIONS_MAX = 256,
};

/* No two versions of a file have one size, so its size says which it is. */
struct version {
    struct blob *bytes; /* NULL if the file is absent */
    bool possible;
};

struct entry {
    const char *name;
    size_t count;
    struct version versions[VERSIONS_MAX];
    nodeset holders;
    bool pending;   /* this mount has changed it, and no sync has said yes since */
    bool rewritten; /* and all of its data is from those changes */
};

struct ledger {
    struct entry files[FILES];
    nodeset anchors;  /* unharmed since the volume was last healthy */
    nodeset rotten;   /* have had harm that no listing shows */
    nodeset forked;   /* have been restored from a copy that was written to elsewhere */
    nodeset unseen;   /* have had harm since the client last listed them */
    nodeset unlisted; /* the volume folder does not know where they are */
    bool forged;      /* some disks have been altered together, which only unsealing shows */
    bool blind;       /* the volume folder is new, and remembers no commit */
    bool gentle;      /* no harm may leave a promised file on fewer than k disks */
};

extern struct ledger ledger;

void ledger_start(void);

static inline bool is_promised(const struct entry *entry)
{
    return nodeset_count(entry->holders) >= world.scheme.code.k;
}

/* The version of that size, or -1 for absence. Fails the life if there has been none. */
struct version *ledger_version(struct entry *entry, int64_t size);

/* The next size, from `least` on, that no version has. */
size_t ledger_free_size(const struct entry *entry, size_t least);

/* Call before the change is made. Takes `bytes`. */
void ledger_change(struct entry *entry, struct blob *bytes, bool whole);

/* A sync has said yes. Called by the thread that asked, before any other runs. */
void ledger_acknowledge(struct volume *volume, nodeset unseen_before);

/* `volume` is the one that is open on the seats now, or NULL. */
void ledger_follow(struct volume *volume);

/* Whether the world may destroy or replace these disks, and that it does. */
bool ledger_can_spare(nodeset seats);
void ledger_harm(nodeset seats);

/* The file may now show any version it ever had, or fail. */
void ledger_release(struct entry *entry);
