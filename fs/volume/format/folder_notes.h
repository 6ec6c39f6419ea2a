/*
 * What a command that had the key found out, kept in the volume folder for `status`, which has
 * none. It holds only what the backends' listings show too, and verdicts on that (privacy rule 7).
 * Losing it, or failing to write it, makes `status` less exact, and lets a loss of every key table
 * go unnoticed. None of these takes a lock.
 */
#pragma once

#include "backend/listing.h"
#include "codec/nodeset.h"
#include "fs/volume/format/folder.h"
#include "fs/volume/format/lineage.h"

/* The files that every backend should have. Its newest commit says which state that is true of. */
void folder_notes_save_needed(struct folder *folder, const struct listing *needed);

/* Empty if there is none. Release it with listing_clear. */
struct listing folder_notes_load_needed(const struct folder *folder);

/* The ancestry of that state. Empty if there is none; release it with lineage_clear. */
void folder_notes_save_lineage(struct folder *folder, const struct lineage *lineage);
struct lineage folder_notes_load_lineage(const struct folder *folder);

/* The newest keys that a quorum was seen to hold. */
struct keys_note {
    uint64_t revision;    /* of the key table */
    uint32_t generation;  /* of the header */
    unsigned last_number; /* the highest that a key was ever given */
};

void folder_notes_save_keys(struct folder *folder, struct keys_note note);

/* All zero if there is none. */
struct keys_note folder_notes_load_keys(const struct folder *folder);

enum note_kind {
    NOTE_FORK,     /* about a link, by its name: a backend that has it holds another history */
    NOTE_ROLLBACK, /* these two are about a folder_notes_fingerprint: those backends do not open */
    NOTE_UNDECIDED,
};

/* Appends a note to `*notes`, which starts as NULL and which the caller frees. */
void folder_notes_add(char **notes, enum note_kind kind, const char *subject);

/* Replaces all the notes. NULL is none. */
void folder_notes_save(struct folder *folder, const char *notes);

/* Never NULL. The caller frees it. */
char *folder_notes_load(const struct folder *folder);

bool folder_notes_find(const char *notes, enum note_kind kind, const char *subject);

/* Changes when any of these backends gains or loses a commit. */
void folder_notes_fingerprint(const struct listing listings[NODES_MAX], nodeset listed,
                              char fingerprint[NAME_SIZE]);
