/* What the backends are known to hold of each file that they should. None of these waits. */
#pragma once

#include "backend/listing.h"
#include "codec/nodeset.h"
#include "fs/volume/core/handle.h"

/*
 * A backend that is up is in at most one of `held`, `spoilt` and `unreadable`. A listing may be
 * older than a write, so one that was asked for before tick `changed` cannot say that the file is
 * gone.
 */
struct copies {
    char name[NAME_SIZE];
    uint64_t size;
    nodeset held;
    nodeset spoilt;     /* have the name, with the wrong size or contents */
    nodeset unreadable; /* have the name, and could not read it: it may be intact (safety rule 5) */
    nodeset denied;     /* those of `unreadable` whose listings say so, and will say when it ends */
    int read_error;     /* the last reason for that */
    nodeset away;       /* are down, and may have it */
    nodeset inspected;  /* those of `held` that this check or repair has scrubbed and audited */
    uint64_t changed;
};

void copies_add(struct volume *volume, struct copies *copies, nodeset nodes);

/* Takes `nodes` out of every set. */
void copies_drop(struct copies *copies, nodeset nodes);

/*
 * Notes what a read that was started at `tick` says of a node's copy: that it is gone (-ENOENT),
 * wrong (-EBADMSG) or unreadable. An error that took the node down says nothing.
 */
void copies_note_failure(struct volume *volume, struct copies *copies, unsigned index, int error,
                         uint64_t tick);

/*
 * Notes what a listing that was asked for at `tick` shows of a node's copy: `file`, or NULL for
 * none. Returns whether the node has just become a holder.
 */
bool copies_see(struct copies *copies, unsigned index, const struct listing_file *file,
                uint64_t tick);

/* Those that have the file, or would if they were back and readable. */
static inline nodeset copies_possible(const struct copies *copies)
{
    return copies->held | copies->unreadable | copies->away;
}
