/*
 * The backends of an open volume, and which of them may be read and written. A member is the
 * volume's record of one backend. Only this folder changes one. Only members_move waits.
 */
#pragma once

#include "backend/listing.h"
#include "backend/node.h"
#include "fs/volume/backends/condition.h"
#include "fs/volume/core/core.h"

enum header_health {
    HEADER_GOOD,
    HEADER_OUTDATED,
    HEADER_DAMAGED,
    HEADER_UNREADABLE,
    HEADER_GONE, /* the backend is known by its shares, and only a repair may write to it */
};

enum table_health {
    TABLE_GOOD,    /* or there is none to have */
    TABLE_LACKING, /* it has no copy of the key table that counts */
    TABLE_DAMAGED, /* its copy is unsound, or it has only a newer one that is */
    TABLE_RIVAL,   /* it has only a newer one, which must be left as it is: see keycopies.h */
};

struct member {
    char *location;    /* absolute, or NULL if unknown */
    struct node *node; /* likewise */
    uint64_t since;    /* the tick at which it last went down or moved: older news of it is void */
    struct errmsg trouble;
    unsigned failures;    /* in a row */
    struct listing brief; /* its directory's space and identity, with no file names */

    int write_error; /* of the last write that it was asked for; or 0 */
    int claim_error; /* of the last try to remove another client's claim; or 0 */
    int setup_error; /* of the last try to give it a header, while it was out of use; or 0 */

    int64_t sits_out_until; /* see members_sit_out */

    /* While it is down. */
    enum backend_state absence;
    int64_t probe_at;

    /* While it is up. */
    char anchor[NAME_SIZE]; /* a file without which it refuses writes: its header */
    enum header_health header;
    enum table_health table;
    int header_error; /* if that is unreadable */
    bool knows_parts; /* as in its listing */
    int access_error; /* -EROFS or -EACCES if its listing says that writes would fail; or 0 */

    /* While it has diverged: see fork.h. */
    struct errmsg fork;
};

/* How the parts above this folder hear of the backends. None of these may wait. */
struct members_observer {
    /* A member that is up has been listed. The listing was asked for at `tick`. */
    void (*listed)(struct volume *volume, unsigned index, const struct listing *listing,
                   uint64_t tick);
    void (*went_down)(struct volume *volume, unsigned index);
    void (*space_changed)(struct volume *volume);
    bool (*recognises)(const struct volume *volume, const struct listing *listing); /* any file */
};

/* These two need no lock. Every member is down at first. */
void members_open(struct volume *volume, const struct members_observer *observer);
void members_close(struct volume *volume);

const struct member *members_at(const struct volume *volume, unsigned index);

/* Gives a member a new location, where it is down until a survey. */
void members_move(struct volume *volume, unsigned index, const char *location);

nodeset members_all(const struct volume *volume);
nodeset members_up(const struct volume *volume);         /* reachable, and this volume's */
nodeset members_distrusted(const struct volume *volume); /* caught in a wrong answer */
nodeset members_trusted(const struct volume *volume);    /* up, and not that */
nodeset members_near(const struct volume *volume);       /* up, and on a disk of this machine */
nodeset members_diverged(const struct volume *volume);   /* up, with another history */

bool members_are_quorum(const struct volume *volume, nodeset nodes);

/* -EROFS, with the reason, if the volume cannot be changed now. */
int members_refusal(const struct volume *volume, struct errmsg *why);

/* Whether another client has taken the backends over. That is final. */
bool members_are_overtaken(const struct volume *volume);
void members_note_overtaken(struct volume *volume);

/* Up, and with nothing that bars a write: see members_bar. No write goes to any other. */
nodeset members_writable(const struct volume *volume);

/* Why an up member is not written to, as a clause; or NULL. */
const char *members_bar(const struct volume *volume, unsigned index);

/* Down at a known location that does not answer, so they may come back with all they had. */
nodeset members_unreachable(const struct volume *volume);

/* Those of `nodes` that have neither gone down nor moved since `tick`. */
nodeset members_steady(const struct volume *volume, nodeset nodes, uint64_t tick);

void members_take_down(struct volume *volume, unsigned index, enum backend_state absence,
                       const char *reason);

/* Takes down the `failed` members of a batch that was started at `tick`. */
void members_fail(struct volume *volume, const struct batch *batch, nodeset failed, uint64_t tick);

void members_distrust(struct volume *volume, nodeset nodes);
void members_trust_all(struct volume *volume);

/* With a `reason` of NULL, it has diverged no longer. */
void members_set_diverged(struct volume *volume, unsigned index, const char *reason);

/* Leaves a member out of reading until a time, if enough others remain. */
void members_sit_out(struct volume *volume, unsigned index, int64_t until);
nodeset members_sitting_out(const struct volume *volume);

/* Returns how many failures in a row that makes. */
unsigned members_count_failure(struct volume *volume, unsigned index);
void members_clear_failures(struct volume *volume, nodeset nodes);

/* Records whether the last write to it, which was to remove another client's claim, failed. */
void members_note_stuck_claim(struct volume *volume, unsigned index, bool stuck);

/* For a volume with no key, which has to go by the names of the headers. */
void members_presume_outdated(struct volume *volume, nodeset nodes);

/* Adds to `why` what is wrong with each member that is down. */
void members_explain(const struct volume *volume, struct errmsg *why);
