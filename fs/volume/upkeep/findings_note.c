#include "fs/volume/upkeep/findings_note.h"

#include "fs/volume/backends/members.h"
#include "fs/volume/commit/commit.h"
#include "fs/volume/format/folder_notes.h"
#include "fs/volume/history/chain.h"
#include "fs/volume/history/fork.h"

#include <stdlib.h>

/* In the middle of a commit, or after one that failed, our segments are not those of the chain. */
static void note_needed(struct volume *volume)
{
    struct listing needed = {0};

    if (!commit_is_at_rest(volume))
        return;
    for (size_t i = 0; i < chain_length(volume); i++)
        listing_add(&needed, chain_links(volume)[i].copies.name,
                    chain_links(volume)[i].copies.size);
    for (size_t i = 0; i < segments_search(volume, commit_first_uncommitted(volume)); i++) {
        const struct segment *segment = segments_all(volume)[i];
        if (segment->state == SEGMENT_STORED)
            listing_add(&needed, segment->copies.name, segment->copies.size);
    }
    folder_notes_save_needed(volume->folder, &needed);
    folder_notes_save_lineage(volume->folder, chain_lineage(volume));
    listing_clear(&needed);
}

void findings_note_write(struct volume *volume)
{
    char *notes = NULL;

    /* A client that only looks at another history knows nothing about the volume's own. */
    if (volume->options.read_only && (volume->options.history || volume->options.accept_rollback))
        return;
    note_needed(volume);
    NODESET_EACH (i, members_are_overtaken(volume) ? 0 : fork_certain(volume))
        folder_notes_add(&notes, NOTE_FORK, fork_newest_link(volume, i));
    folder_notes_save(volume->folder, notes);
    free(notes);
}

void findings_note_refusal(struct volume *volume, const struct listing listings[NODES_MAX],
                           nodeset listed, int error)
{
    char fingerprint[NAME_SIZE];
    char *notes = NULL;

    if (error != -ESTALE && error != -EXDEV)
        return;
    folder_notes_fingerprint(listings, listed, fingerprint);
    folder_notes_add(&notes, error == -ESTALE ? NOTE_ROLLBACK : NOTE_UNDECIDED, fingerprint);
    folder_notes_save(volume->folder, notes);
    free(notes);
}
