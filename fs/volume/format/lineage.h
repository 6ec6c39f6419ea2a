/*
 * The ancestry of a commit, kept short: the last commit under each ballot on the way to it. Every
 * snapshot carries its own, so ancestry outlasts the links that it was made of. No I/O, no lock.
 */
#pragma once

#include "fs/volume/format/stamp.h"
#include "util/blob.h"

enum {
    LINEAGE_MAX = 1024 /* stamps in each list; the oldest are forgotten */
};

struct stamps {
    size_t count;
    struct stamp *all;
};

/* All zero is an empty one. */
struct lineage {
    struct stamps ends;     /* oldest first. The zero stamp stands before the first commit */
    struct stamps given_up; /* the ends of other histories, which the user has discarded */
    /*
     * The last commit from which this history went on although a rival to it may have been
     * acknowledged: by the user's choice, or on backends that were mostly blank. Zero for none.
     */
    struct stamp resumed;
};

/* What a commit is to a lineage. */
enum kinship {
    KIN_ANCESTOR, /* or the commit itself */
    KIN_GIVEN_UP,
    KIN_UNKNOWN, /* older than all that the lineage remembers, so probably an ancestor */
    KIN_STRANGER,
};

enum kinship lineage_kinship(const struct lineage *lineage, struct stamp commit);

/* What a stranger is, whose commit was built directly on `parent`. */
enum offshoot {
    OFFSHOOT_FORK,
    /*
     * The next writer in this history has a higher count. It therefore saw the stranger's claim
     * and fenced it out, without seeing its commit on a quorum: that was never acknowledged.
     * The argument needs backends that kept what they took, so it holds only after `resumed`.
     */
    OFFSHOOT_OUTBID,
    OFFSHOOT_OPEN, /* nobody has written in this history since, so it could still become either */
};

enum offshoot lineage_offshoot(const struct lineage *lineage, struct stamp commit,
                               struct stamp parent);

/* Adds a commit that follows the last. */
void lineage_extend(struct lineage *lineage, struct stamp commit);

/* Records that `commit`, and what its writer wrote before it, may be discarded. */
void lineage_give_up(struct lineage *lineage, struct stamp commit);

/* Moves `resumed` forward to `commit`, or to the last commit if that is earlier. */
void lineage_resume(struct lineage *lineage, struct stamp commit);

struct blob *lineage_encode(const struct lineage *lineage);

/* Leaves an empty lineage, and returns false, if the bytes are not one. */
bool lineage_decode(const uint8_t *bytes, size_t size, struct lineage *lineage);

void lineage_clear(struct lineage *lineage);

void stamps_add(struct stamps *stamps, struct stamp stamp);
bool stamps_have(const struct stamps *stamps, struct stamp stamp);
